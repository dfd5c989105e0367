"""The driver for placements: how the relaxation's shares become whole items."""

from __future__ import annotations

import math

import numpy as np

from cachenet.arrays import Bools, Floats
from cachenet.solvers.core.ascent import ascend
from cachenet.solvers.core.best_response import sweep
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.driver import Driver
from cachenet.solvers.core.focus import FocusedRelaxation
from cachenet.solvers.core.knapsack import best_contents
from cachenet.solvers.core.parties import tighten_by_parties
from cachenet.solvers.core.problem import Incumbent, Problem
from cachenet.solvers.core.relaxation import MOST_ROUNDS, Relaxation
from cachenet.solvers.core.search import anneal, descend

SMALL = 100_000  # hops: up to here, patience is cheap


def relax(problem: Problem) -> Relaxation | FocusedRelaxation:
    """The quickest form of the relaxation for this problem."""
    is_focused = problem.costs.is_linear and not problem.costs.is_fractional and len(problem.hops) > SMALL
    return (FocusedRelaxation if is_focused else Relaxation)(problem)


class PlacementDriver(Driver):
    relaxation: Relaxation | FocusedRelaxation
    first_attempt, most_rounds, least_gap = 4, MOST_ROUNDS, 1e-9

    def __init__(self, problem: Problem, control: Control) -> None:
        super().__init__(problem, control)
        self.best, self.relaxation = Incumbent(problem), relax(problem)
        self._last_bound = self.relaxation.bound
        if problem.start is not None:
            self.best.offer(best_contents(problem, problem.start * self.relaxation.best_score))

    def is_due(self) -> bool:
        rounds, bound = self.relaxation.rounds, self.relaxation.bound
        rise, self._last_bound = bound - self._last_bound, bound
        if rounds < self.next_attempt or self.control.halt:
            return False
        if self.attempts:
            return self.gap() > self.wanted_gap
        # Rounding costs several rounds, so the first one waits until the bound has nearly stopped rising.
        return rounds >= 32 or rise <= 0.7 * self.wanted_gap * self.problem.costs.search_scale(bound)

    def attempt(self) -> None:
        best, relaxation = self.best, self.relaxation
        _round(best, relaxation, self.control, with_annealing=self.attempts > 0)
        is_separable = self.problem.costs.has_own_slots and not self.problem.budget
        if not self.attempts and is_separable and best.gap(relaxation.bound) > self.wanted_gap:
            relaxation.bound = max(relaxation.bound, tighten_by_parties(best, self.control))

    def gap(self) -> float:
        return self.best.gap(self.relaxation.bound) if self.attempts else math.inf

    def shortfall(self) -> tuple[float, float]:
        return 0.0, self.best.value - self.relaxation.bound

    def patience(self) -> int:
        return 3 if len(self.problem.hops) <= SMALL else 1


def _round(best: Incumbent, relaxation: Relaxation | FocusedRelaxation, control: Control, with_annealing: bool) -> None:
    if isinstance(relaxation, FocusedRelaxation):
        within = Incumbent(relaxation.core.problem)
        within.offer(best.held[relaxation.core.slots])
        is_small = relaxation.plan is not None and len(within.problem.hops) <= SMALL
        _round_shares(within, relaxation.inner, control, with_annealing, is_small)
        best.offer(relaxation.core.widen(within.held), copy=False)
        relaxation.plan = best.held
    else:
        _round_shares(best, relaxation, control, with_annealing, len(best.problem.hops) <= SMALL)


def _round_shares(
    best: Incumbent, relaxation: Relaxation, control: Control, with_annealing: bool, is_small: bool
) -> None:
    problem = best.problem
    stages = min(300, relaxation.rounds * 8 if is_small else 12 + relaxation.rounds)
    held, candidates = relaxation.sharpened(stages, control).shares, _candidates(relaxation)
    if budget := problem.budget:
        # Deal the budget out, which leaves a problem of a simpler kind. Its gap adds to this one's.
        driver = PlacementDriver(budget.allot(problem, held, relaxation.best_score).varied(start=held), control)
        driver.wanted_gap /= 3
        driver.alternate()
        best.offer(driver.best.held)
        best.offer(budget.spend_remainder(problem, driver.best.held))
        return
    for _ in range(3 if is_small else 1):
        sweep(problem, held, relaxation.price, control.rng.permutation(len(problem.caches.room)), candidates)
    if not problem.costs.is_linear and not control.halt:
        held = descend(problem, held, candidates, 10 if is_small else 2)
    best.offer(held)
    if problem.costs.is_fractional:
        best.offer(ascend(problem, problem.within_room(relaxation.shares), control))
        best.offer(ascend(problem, best.held, control))
        return
    for temperature in (0.03, 0.1, 0.01) if with_annealing else ():
        if best.gap(relaxation.bound) <= control.gap or control.halt:
            return
        held = _annealed(best, relaxation, temperature, control)
        best.offer(descend(problem, held, candidates, 3 if is_small else 1))


def _candidates(relaxation: Relaxation) -> Bools:
    """The slots worth trying. In a large problem, most could not earn half their room even if all else missed."""
    if len(relaxation.problem.hops) <= SMALL:
        return relaxation.problem.caches.free
    return relaxation.most_saving >= 0.5 * relaxation.slot_cost()


def _annealed(best: Incumbent, relaxation: Relaxation, temperature: float, control: Control) -> Floats:
    """Anneal the slots that the bound is unsure of, or on which it and the plan disagree."""
    problem, slot_cost = best.problem, relaxation.slot_cost()
    surplus = relaxation.best_score - slot_cost
    doubtful = (np.abs(surplus) <= 0.25 * slot_cost) | ((surplus > 0) != (best.held > 0))
    node, nodes = problem.hops.slot_node[doubtful], len(problem.caches.room)
    mean_cost = np.bincount(node, slot_cost[doubtful], nodes) / np.maximum(1, np.bincount(node, minlength=nodes))
    work = int(min(3000 * doubtful.sum(), max(2e6, 3 * len(problem.hops))))
    return anneal(problem, best.held, doubtful, temperature * mean_cost, work, control.rng)
