"""The concave relaxation and its dual bound. docs/bound.md states both programs.

A hop's miss is relaxed to max(0, 1 - the sum of shares up to it). That constraint has a multiplier, between 0 and the
hop's price, and a slot's score is the sum of the multipliers at and after it. For any multipliers, their sum less the
most that the scores are worth in the caches is below every plan's cost. So the bound holds wherever the steps stop.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.kernels import in_blocks, kernel, summing_kernel
from cachenet.objectives.base import Minorant
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.driver import ROUNDING_ALLOWANCE, PrimalDual
from cachenet.solvers.core.knapsack import most_worth
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.core.projection import Iterate, clamp, move_shares

STEPS_PER_ROUND = 5
MOST_ROUNDS = 1024
PATHS_PER_BATCH = 256  # whose hops stay in the processor's cache between the two passes
BALANCE = 0.5  # the multipliers' step is this many times the usual one, and the shares' step as many times smaller


class Point(NamedTuple):
    shares: Floats
    extrapolated: Floats
    shadow_price: Floats
    multiplier: Floats  # by hop, as a part of its price; float32


class PricedPaths(NamedTuple):
    path_start: Ints
    hop_slot: Ints
    price: Floats
    multiplier: Floats


def first_point(problem: Problem, multiplier: Floats) -> Point:
    shares = problem.kept + (0.0 if problem.start is None else problem.start * problem.caches.free)
    return Point(shares, shares.copy(), np.zeros(len(problem.caches.room)), multiplier)


class Relaxation(PrimalDual):
    point: Point

    def __init__(self, problem: Problem, start: Point | None = None, balance: float = BALANCE) -> None:
        self.problem, self._balance = problem, balance
        hops, costs = problem.hops, problem.costs
        if start is None:
            start = first_point(problem, np.ones(len(hops), np.float32))
        self.point, self.shares = start, start.shares
        self._hop_step = np.empty(len(hops), np.float32)
        in_blocks(_hop_steps, hops.path_blocks, hops.path_start, self._hop_step)
        self.bound = costs.least_value
        self.score = np.zeros(len(self.shares))
        self._mean_score: Floats | float = 0.0
        self._mean_total = self._mean_magnitude = 0.0
        self._pricer = None if costs.is_linear else costs.pricer()
        self._set_prices(costs.minorant(np.empty(0) if costs.is_linear else hops.miss(problem.kept)))
        self.best_score = self.most_saving  # that of the highest multipliers, until there is a bound

    def _set_prices(self, minorant: Minorant) -> None:
        self.constant, self.price = minorant.constant, minorant.price
        self.most_saving = self.problem.hops.gradient(np.zeros(len(self.shares)), self.price)
        moves = self.problem.caches.free & (self.most_saving > 1e-280)
        self._slot_step = np.divide(1 / self._balance, self.most_saving, out=np.zeros(len(moves)), where=moves)

    def advance(self) -> None:
        if self.rounds and self._pricer:
            self._set_prices(self._pricer(self.relaxed_miss()))
        self.rounds += 1
        for _ in range(STEPS_PER_ROUND):
            total = self.take_step(self.point)
        magnitude = abs(self.constant) + total
        self.try_bound(self.constant + total, magnitude, self.score)
        # A mean of bounds' ingredients is again a bound's, and it smooths out the steps' oscillation.
        # It starts afresh when the prices have fallen so far that the old ones would swamp the new.
        weight = 1.0 if self._mean_magnitude > 10 * magnitude else 4 / (self.rounds + 3)
        self._mean_total = (1 - weight) * self._mean_total + weight * (self.constant + total)
        self._mean_magnitude = (1 - weight) * self._mean_magnitude + weight * magnitude
        self._mean_score = mean_score = (1 - weight) * self._mean_score + weight * self.score
        self.try_bound(self._mean_total, self._mean_magnitude, mean_score)

    def prices(self) -> Floats:
        return self.price

    def paths(self, point: Point) -> PricedPaths:
        return PricedPaths(self.problem.hops.path_start, self.problem.hops.hop_slot, self.price, point.multiplier)

    def take_step(self, point: Point, bonus: Floats | None = None) -> float:
        """Return the sum of the multipliers."""
        self.score.fill(0.0)
        arguments = (self.paths(point), self._hop_step, point.extrapolated, self.score, self._balance)
        total = sum(in_blocks(_move_multipliers, self.problem.hops.path_blocks, *arguments))
        if bonus is not None:
            self.score += bonus
        move = self.problem.budget.move_shares if self.problem.budget else move_shares
        move(self.problem, Iterate(*point[:3]), self.problem.net(self.score), self._slot_step)
        return total

    def step_with_bonus(self, point: Point, bonus: Callable[[], Floats]) -> None:
        self.take_step(point, bonus())

    def try_bound(self, total: float, magnitude: float, score: Floats) -> None:
        bound = dual_bound(self.problem, total, magnitude, score)
        if bound > self.bound or self.rounds == 1:
            self.bound = max(bound, self.bound)
            self.best_score = score.copy()

    def relaxed_miss(self) -> Floats:
        hops = self.problem.hops
        miss = np.empty(len(hops))
        in_blocks(_relaxed_miss, hops.path_blocks, hops.path_start, hops.hop_slot, self.shares, miss)
        return miss

    def relaxed_value(self) -> float:
        """The relaxation's cost at the present shares. The bound can rise no higher than about this."""
        miss, costs = self.relaxed_miss(), self.problem.costs
        minorant = costs.minorant(miss)
        return minorant.constant + dot(minorant.price, miss) + self.problem.holding_cost(self.shares)


def dual_bound(problem: Problem, total: float, magnitude: float, score: Floats) -> float:
    """From the sum of the multipliers with the cost's constant, the same without signs, and the scores."""
    net = problem.net(score)
    worth = problem.budget.most_worth(problem, net) if problem.budget else most_worth(problem, net)[0]
    worth += dot(net, problem.kept) if len(problem.keep.node) else 0.0
    return total - worth - ROUNDING_ALLOWANCE * (magnitude + abs(worth))


def relaxed_optimum(problem: Problem, control: Control) -> Floats:
    """Shares that solve the relaxation to within a tenth of the wanted gap."""
    relaxation = Relaxation(problem)
    while relaxation.rounds < MOST_ROUNDS:
        relaxation.advance()
        value = relaxation.relaxed_value()
        gap = problem.costs.search_gap(value, relaxation.bound)
        control.tell(f"Relaxation: step {relaxation.rounds * STEPS_PER_ROUND}, gap {gap:.3%}")
        if (gap <= max(control.gap / 10, 1e-8) and relaxation.rounds > 4) or control.halt:
            break
    return problem.within_room(relaxation.shares)


@kernel
def _hop_steps(first: int, last: int, path_start: Ints, step_size: Floats) -> None:
    for path in range(first, last):
        for hop in range(path_start[path], path_start[path + 1]):
            step_size[hop] = 1 / (hop - path_start[path] + 1)


@summing_kernel
def _move_multipliers(
    first: int, last: int, paths: PricedPaths, step_size: Floats, shares: Floats, score: Floats, balance: float
) -> float:
    """Paths are short, so a loop for each would be mispredicted. The step sizes tell where each starts instead.

    The loops that carry a sum along a path do little else, so that the others compile to vector instructions.
    """
    path_start, hop_slot, price, multiplier = paths
    total, longest = 0.0, 0
    for batch in range(first, last, PATHS_PER_BATCH):
        longest = max(longest, path_start[min(batch + PATHS_PER_BATCH, last)] - path_start[batch])
    continues, along = np.empty(longest), np.empty(longest)
    for batch in range(first, last, PATHS_PER_BATCH):
        begin = np.uint64(path_start[batch])
        count = np.uint64(path_start[min(batch + PATHS_PER_BATCH, last)]) - begin
        for at in range(count):
            continues[at] = step_size[begin + at] < 0.75
        covered = upstream = 0.0
        for at in range(count):
            along[at] = covered = covered * continues[at] + shares[np.uint32(hop_slot[begin + at])]
        for at in range(count):
            moved = np.float32(clamp(multiplier[begin + at] + balance * step_size[begin + at] * (1.0 - along[at])))
            multiplier[begin + at], along[at] = moved, moved * price[begin + at]
            total += along[at]
        for back in range(count):
            hop = count - np.uint64(1) - back
            score[np.uint32(hop_slot[begin + hop])] += upstream + along[hop]
            upstream = upstream * continues[hop] + along[hop] * continues[hop]
    return total


@kernel
def _relaxed_miss(first: int, last: int, path_start: Ints, hop_slot: Ints, shares: Floats, miss: Floats) -> None:
    for path in range(first, last):
        uncovered = 1.0
        for hop in range(path_start[path], path_start[path + 1]):
            uncovered -= shares[hop_slot[hop]]
            miss[hop] = max(0.0, uncovered)
