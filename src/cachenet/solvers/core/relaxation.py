"""The concave relaxation and its dual bound, by preconditioned primal-dual steps (Chambolle and Pock).

A hop's miss is relaxed to max(0, 1 - the sum of shares up to it). Each hop claims a part of its price, and a slot's
score is the sum of the claims at and after it. For any claims, their sum less the most that the scores are worth
in the caches is below the cost of every plan. So the bound holds wherever the steps stop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.kernels import in_blocks, kernel, step
from cachenet.objectives.base import Minorant, relative_gap
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.knapsack import most_worth
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.core.projection import clamp, move_shares

STEPS_PER_ROUND = 5
MOST_ROUNDS = 1024
PATHS_PER_BATCH = 256  # whose hops stay in the processor's cache between the two passes
BALANCE = 0.5  # the claims' step is this many times the usual one, and the shares' step as many times smaller
ROUNDING_ALLOWANCE = 1e-11  # of the sums in a bound, so that floating-point error cannot make it false


class Point(NamedTuple):
    shares: Floats  # by slot
    extrapolated: Floats  # by slot: twice the shares, less the previous ones
    claim: Floats  # by hop, as a part of its price
    threshold: Floats  # by node: the score per size that fills it


class Relaxation:
    def __init__(self, problem: Problem, start: Point | None = None) -> None:
        self.problem = problem
        hops, costs = problem.hops, problem.costs
        if start is None:
            claim = np.ones(len(hops), np.float32)
            start = Point(problem.kept.copy(), problem.kept.copy(), claim, np.zeros(len(problem.caches.room)))
        self.point, self.shares = start, start.shares
        self.rounds = 0
        self._pace = _paces(hops.path_start, np.empty(len(hops), np.float32))
        self.bound = costs.least_value
        self.best_score = np.zeros(len(self.shares))
        self.score, self._mean_score = np.zeros(len(self.shares)), np.zeros(len(self.shares))
        self._mean_claimed = self._mean_magnitude = 0.0
        self._kept_slots = np.flatnonzero(problem.kept)
        self._pricer = None if costs.is_linear else costs.pricer()
        self._set_prices(costs.minorant(np.empty(0) if costs.is_linear else hops.miss(problem.kept)))

    def _set_prices(self, minorant: Minorant) -> None:
        self.constant, self.price = minorant.constant, minorant.price
        self.ceiling = self.problem.hops.gradient(np.zeros(len(self.shares)), self.price)
        self._step = np.zeros(len(self.shares))
        np.divide(1 / BALANCE, self.ceiling, out=self._step, where=self.problem.caches.free & (self.ceiling > 1e-280))

    def advance(self) -> None:
        """Take a round of steps, and raise the bound if they allow it."""
        if self.rounds and self._pricer:
            self._set_prices(self._pricer(self.relaxed_miss()))
        self.rounds += 1
        for _ in range(STEPS_PER_ROUND):
            claimed = self.take_step(self.point)
        magnitude = abs(self.constant) + claimed
        self.try_bound(self.constant + claimed, magnitude, self.score)
        # A mean of bounds' ingredients is again a bound's, and it smooths out the steps' oscillation.
        # It starts afresh when the prices have fallen so far that the old ones would swamp the new.
        weight = 1.0 if self._mean_magnitude > 10 * magnitude else 4 / (self.rounds + 3)
        self._mean_claimed = (1 - weight) * self._mean_claimed + weight * (self.constant + claimed)
        self._mean_magnitude = (1 - weight) * self._mean_magnitude + weight * magnitude
        self._mean_score *= 1 - weight
        self._mean_score += weight * self.score
        self.try_bound(self._mean_claimed, self._mean_magnitude, self._mean_score)

    def take_step(self, point: Point, pull: Floats | None = None) -> float:
        hops = self.problem.hops
        self.score.fill(0.0)
        by_hop = (hops.path_start, hops.hop_slot, self._pace, self.price, point.claim)
        claimed = sum(in_blocks(_move_claims, hops.path_blocks, *by_hop, point.extrapolated, self.score))
        if pull is not None:
            self.score += pull
        move_shares(self.problem, point.threshold, self.score, self._step, point.shares, point.extrapolated)
        return claimed

    def sharpened(self, steps: int, control: Control) -> Floats:
        """Shares that are nearly whole and nearly as good.

        The relaxation has many optima, and the steps settle in their midst, which rounds badly. Further steps on a
        copy reward large shares more and more, and so slide to a corner while the claims keep the paths covered.
        """
        point = Point(*(part.copy() for part in self.point))
        rent = self.rent()
        tilt = control.rng.uniform(-0.6, -0.4, len(rent))
        for strength in np.linspace(0, 1, steps + 1)[1:] ** 2:
            if control.halt:
                break
            self.take_step(point, strength * rent * (point.shares + tilt))
        return point.shares

    def rent(self) -> Floats:
        """By slot: the score at which it just earns its room."""
        return self.point.threshold[self.problem.hops.slot_node] * self.problem.caches.size

    def try_bound(self, claimed: float, magnitude: float, score: Floats) -> None:
        worth = most_worth(self.problem, score)[0] + float(score[self._kept_slots].sum())
        bound = claimed - worth - ROUNDING_ALLOWANCE * (magnitude + worth)
        if bound > self.bound or self.rounds == 1:
            self.bound = max(bound, self.bound)
            self.best_score[:] = score

    def relaxed_miss(self) -> Floats:
        hops = self.problem.hops
        miss = np.empty(len(hops))
        in_blocks(_relaxed_miss, hops.path_blocks, hops.path_start, hops.hop_slot, self.shares, miss)
        return miss

    def relaxed_value(self) -> float:
        """The relaxation's cost at the present shares. The bound can rise no higher than about this."""
        miss, costs = self.relaxed_miss(), self.problem.costs
        minorant = costs.minorant(miss)
        return minorant.constant + dot(minorant.price, miss)


def relaxed_optimum(problem: Problem, control: Control) -> Floats:
    """Shares that solve the relaxation to within a tenth of the wanted gap."""
    relaxation = Relaxation(problem)
    while relaxation.rounds < MOST_ROUNDS:
        relaxation.advance()
        value = relaxation.relaxed_value()
        gap = relative_gap(value, relaxation.bound, problem.costs.search_scale(value))
        control.tell(f"Relaxation: step {relaxation.rounds * STEPS_PER_ROUND}, gap {gap:.3%}")
        if (gap <= max(control.gap / 10, 1e-8) and relaxation.rounds > 4) or control.halt:
            break
    return problem.within_room(relaxation.shares)


@kernel
def _paces(path_start: Ints, pace: Floats) -> Floats:
    for path in range(len(path_start) - 1):
        for hop in range(path_start[path], path_start[path + 1]):
            pace[hop] = BALANCE / (hop - path_start[path] + 1)
    return pace


@step
def _continues(pace: float) -> float:
    """0 for the first hop of a path and 1 for the others, without a branch."""
    return np.floor(1.0 + 0.75 * BALANCE - pace)


@kernel
def _move_claims(
    first: int, last: int, path_start: Ints, hop_slot: Ints, pace: Floats, price: Floats, claim: Floats,
    shares: Floats, score: Floats,
) -> float:  # fmt: skip
    """Paths are short, so a loop for each would be mispredicted. A hop's pace tells where its path starts instead."""
    total = 0.0
    for batch in range(first, last, PATHS_PER_BATCH):
        hops = slice(path_start[batch], path_start[min(batch + PATHS_PER_BATCH, last)])
        slots, paces, prices, claims = hop_slot[hops], pace[hops], price[hops], claim[hops]
        covered, upstream, wish = 0.0, 0.0, np.empty(len(slots), np.float32)
        for at in range(len(slots)):
            covered = covered * _continues(paces[at]) + shares[np.uint32(slots[at])]
            wish[at] = claims[at] + paces[at] * (1.0 - covered)
        for at in range(len(slots)):  # on its own, this loop compiles to vector instructions instead of branches
            claims[at] = clamp(wish[at])
        for back in range(len(slots)):
            hop = np.uint64(len(slots) - 1 - back)
            own = claims[hop] * prices[hop]
            score[np.uint32(slots[hop])] += upstream + own
            total, upstream = total + own, (upstream + own) * _continues(paces[hop])
    return total


@kernel
def _relaxed_miss(first: int, last: int, path_start: Ints, hop_slot: Ints, shares: Floats, miss: Floats) -> None:
    for path in range(first, last):
        uncovered = 1.0
        for hop in range(path_start[path], path_start[path + 1]):
            uncovered -= shares[hop_slot[hop]]
            miss[hop] = max(0.0, uncovered)
