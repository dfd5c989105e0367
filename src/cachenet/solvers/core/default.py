"""The default method: relax for a bound, round and search for a plan, and repeat until the two meet."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cachenet.arrays import Bools, Floats
from cachenet.solvers.core.ascent import ascend
from cachenet.solvers.core.best_response import sweep
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.focus import FocusedRelaxation
from cachenet.solvers.core.knapsack import cache_worth
from cachenet.solvers.core.problem import Incumbent, Problem, Solution
from cachenet.solvers.core.relaxation import MOST_ROUNDS, Relaxation
from cachenet.solvers.core.search import anneal, descend
from cachenet.solvers.published.guaranteed import guaranteed_placement

SMALL = 100_000  # hops: up to here, patience is cheap
TINY = 500  # hops: up to here, HiGHS closes what is left of the gap
EASY = 10  # times as many, if the cost is linear and sizes are equal
LEAST_GAP = 1e-9  # the bound's allowance for rounding error keeps a gap from reaching 0


def solve_default(problem: Problem, control: Control) -> Solution:
    is_focused = problem.costs.is_linear and not problem.costs.is_fractional and len(problem.hops) > SMALL
    best, relaxation = Incumbent(problem), (FocusedRelaxation if is_focused else Relaxation)(problem)
    stopped = _alternate(best, relaxation, control)
    bound = relaxation.bound
    is_easy = problem.costs.is_linear and len(np.unique(problem.scenario.items.size)) == 1
    is_tiny = len(problem.hops) <= TINY * (EASY if is_easy else 1) and not problem.costs.is_fractional
    if stopped == "stalled" and is_tiny and problem.costs.is_feasible(problem.hops.miss(best.held)):
        from cachenet.solvers.core.exact import close_gap

        bound = close_gap(best, bound, control, nodes=200, cuts=12)
        stopped = "gap" if best.gap(bound) <= max(control.gap, 1e-6) else stopped
    start = problem.kept_value
    is_certified = start - best.value >= (1 - 1 / math.e) * (start - bound) - LEAST_GAP * abs(start)
    if not is_certified and not control.halt and problem.costs.is_feasible(problem.hops.miss(problem.kept)):
        best.offer(guaranteed_placement(problem, control))
    worth = cache_worth(
        problem, relaxation.best_score, best.held, lambda: problem.hops.gradient(best.held, relaxation.price)
    )
    return Solution(best.held, bound=bound, cache_worth=worth, stopped=stopped)


def _alternate(best: Incumbent, relaxation: Relaxation, control: Control) -> str:
    """Raise the bound and lower the plan's cost in turn. Return why that ended."""
    costs, wanted = best.problem.costs, max(control.gap, LEAST_GAP)
    patience = 3 if len(best.problem.hops) <= SMALL else 1
    attempts, next_attempt, idle, last_gap = 0, 4, 0, math.inf
    while True:
        before = relaxation.bound
        relaxation.advance()
        rounds, bound = relaxation.rounds, relaxation.bound
        if halt := control.halt:
            if not attempts:
                _attempt(best, relaxation, control, 0)
            return halt
        # Rounding costs several rounds, so the first one waits until the bound has nearly stopped rising.
        is_rising = not attempts and rounds < 32 and bound - before > 0.7 * wanted * costs.search_scale(bound)
        if rounds >= next_attempt and not is_rising and (not attempts or best.gap(bound) > wanted):
            _attempt(best, relaxation, control, attempts)
            if not attempts and costs.has_own_slots and best.gap(bound) > wanted:
                from cachenet.solvers.core.parties import tighten_by_parties

                relaxation.bound = bound = max(bound, tighten_by_parties(best, control))
            attempts, next_attempt = attempts + 1, 2 * rounds
            gap = best.value - bound
            idle, last_gap = (idle + 1 if gap > 0.85 * last_gap else 0), gap
        control.tell(f"Round {rounds}" + (f", gap {best.gap(bound):.3%}" if attempts else ""))
        if attempts and best.gap(bound) <= wanted:
            return "gap"
        if idle >= patience or rounds >= MOST_ROUNDS:
            return "stalled"


def _attempt(best: Incumbent, relaxation: Relaxation, control: Control, earlier: int) -> None:
    """Turn the relaxation into a plan, with more effort the more attempts came before."""
    if isinstance(relaxation, FocusedRelaxation) and relaxation.core is not None:
        within = Incumbent(relaxation.core.problem)
        within.offer(best.held[relaxation.slots])
        _attempt(within, relaxation.core, control, earlier)
        best.offer(relaxation.widen(within.held))
        return
    problem = best.problem
    is_small = len(problem.hops) <= SMALL
    steps = min(300, relaxation.rounds * 8 if is_small else 12 + relaxation.rounds)
    held = _swept(relaxation, relaxation.sharpened(steps, control), control, 3 if is_small else 1)
    hopeful = _hopeful(relaxation)
    if not problem.costs.is_linear and not control.halt:
        held = descend(problem, held, hopeful, 10 if is_small else 2)
    best.offer(held)
    if problem.costs.is_fractional:
        best.offer(ascend(problem, problem.within_room(relaxation.shares), control))
        best.offer(ascend(problem, best.held, control))
        return
    for heat in (0.03, 0.1, 0.01) if earlier else ():
        if best.gap(relaxation.bound) <= control.gap or control.halt:
            return
        best.offer(descend(problem, _annealed(best, relaxation, heat, control), hopeful, 3 if is_small else 1))


def _hopeful(relaxation: Relaxation) -> Bools:
    """The slots worth trying. In a large problem, most could not earn half their room even if all else missed."""
    problem = relaxation.problem
    if len(problem.hops) <= SMALL:
        return problem.caches.free
    return relaxation.ceiling >= 0.5 * relaxation.rent()


def _swept(relaxation: Relaxation, held: Floats, control: Control, sweeps: int) -> Floats:
    problem, hopeful = relaxation.problem, _hopeful(relaxation)
    for _ in range(sweeps):
        sweep(problem, held, relaxation.price, control.rng.permutation(len(problem.caches.room)), hopeful)
    return held


def _annealed(best: Incumbent, relaxation: Relaxation, heat: float, control: Control) -> Floats:
    """Anneal the slots that the bound is unsure of, or on which it and the plan disagree."""
    problem, rent = best.problem, relaxation.rent()
    surplus = relaxation.best_score - rent
    doubtful = (np.abs(surplus) <= 0.25 * rent) | ((surplus > 0) != (best.held > 0))
    node, nodes = problem.hops.slot_node[doubtful], len(problem.caches.room)
    mean_rent = np.bincount(node, rent[doubtful], nodes) / np.maximum(1, np.bincount(node, minlength=nodes))
    work = int(min(3000 * doubtful.sum(), max(2e6, 3 * len(problem.hops))))
    return anneal(problem, best.held, doubtful, heat * mean_rent, work, control.rng)


def solve_exact(problem: Problem, control: Control) -> Solution:
    return prove_best(problem, solve_default(problem, control), control)


def prove_best(problem: Problem, solution: Solution, control: Control) -> Solution:
    """Let HiGHS prove a plan best, or find a better one."""
    from cachenet.solvers.core.exact import close_gap

    best = Incumbent(problem)
    best.offer(solution.held)
    assert solution.bound is not None
    bound = solution.bound if control.halt else close_gap(best, solution.bound, control)
    stopped = "optimal" if best.gap(bound) <= 1e-6 else control.halt or "stalled"
    return replace(solution, held=best.held, bound=bound, stopped=stopped)
