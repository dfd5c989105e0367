"""Speed for large linear problems: take the relaxation's steps on a core of the slots that stand a chance.

Most slots score far below the cost of their room. The bound is still taken over all slots, and a slot that was left
out wrongly shows up there and joins the next core.

Of a path's multipliers only their sum is kept: its reach. Giving that to the earliest hops first makes every score as
low as it can be, and so the bound as high.
"""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Bools, Floats, dot
from cachenet.kernels import in_blocks, kernel
from cachenet.model.hops import WeightedPaths
from cachenet.solvers.core.knapsack import most_worth
from cachenet.solvers.core.problem import Caches, Problem
from cachenet.solvers.core.reduction import Core
from cachenet.solvers.core.relaxation import STEPS_PER_ROUND, Point, Relaxation, dual_bound, first_point

CORE_ROUNDS = 3  # between two looks at all slots
CORE_BALANCE = 0.3
CHANCE = 0.85  # a slot stands one if it scores this part of the cost of its room
FIRST_FILL = 4  # the first core would fill the caches this many times
FIRST_REACH = 0.6  # of each path's price


class FocusedRelaxation:
    """It has the `bound`, `rounds` and `prices` of a `Relaxation`. Its `best_score` is the latest."""

    core: Core
    inner: Relaxation  # of the core
    plan: Floats | None = None  # by slot. Until one has fallen short, rough cores will do.

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rounds, self.bound = problem, 0, problem.costs.least_value
        self._reach = problem.hops.path_costs(problem.costs.weighted_paths, problem.kept)
        self._chance = CHANCE
        self._spread(self._reach)

    def advance(self) -> None:
        point = self._refocus() if self.rounds else self._first_focus()
        self.inner = inner = Relaxation(self.core.problem, point, CORE_BALANCE)
        self.rounds += 1
        for _ in range(CORE_ROUNDS * STEPS_PER_ROUND):
            inner.take_step(point)
        self._reach = self.core.take_reach()
        total, constant = self._spread(self._reach), self.problem.costs.linear_constant
        bound = dual_bound(self.problem, constant + total, abs(constant) + total, self.best_score)
        if bound < self.bound:  # slots that matter keep leaving the core
            self._chance *= 0.7
        self.bound = max(self.bound, bound)
        inner.bound, inner.best_score = self.bound, self.best_score[self.core.slots]
        inner.rounds = self.rounds * CORE_ROUNDS

    def prices(self) -> Floats:
        return self.problem.costs.minorant(np.empty(0)).price

    def _spread(self, reach: Floats) -> float:
        """Work out the scores, and return the sum of the multipliers."""
        paths = self.problem.costs.weighted_paths
        self.best_score = np.zeros(len(self.problem.kept))
        in_blocks(_add_scores, self.problem.hops.path_blocks, paths, reach, self.best_score)
        return dot(paths.weight, reach)

    def _chosen(self, shadow_price: Floats, chance: float) -> Bools:
        problem, chosen = self.problem, np.empty(len(self.best_score), np.bool_)
        in_blocks(_choose, problem.hops.node_blocks, problem.caches, shadow_price, chance, self.best_score, chosen)
        return chosen

    def _build(self, chosen: Bools) -> Core:
        del self.best_score  # to make room
        self.core = Core(self.problem, chosen, self._reach, is_rough=self.plan is None)
        del self._reach
        return self.core

    def _first_focus(self) -> Point:
        problem = self.problem
        roomy = problem.varied(room=FIRST_FILL * problem.caches.room)
        shadow_price = most_worth(roomy, problem.net(self.best_score))[1]
        if problem.budget:
            least = problem.budget.least_prices(problem, problem.net(self.best_score), FIRST_FILL)
            shadow_price = np.maximum(shadow_price, least)
        chosen = self._chosen(shadow_price, 1 - 1e-9) | (problem.kept > 0)
        self._reach *= FIRST_REACH
        chosen |= problem.start is not None and problem.start > 0
        self._build(chosen)
        return first_point(self.core.problem, self.core.multiplier)

    def _refocus(self) -> Point:
        """Build the core from the present scores, and hand it the present point."""
        shadow_price, (slots, shares, extrapolated) = self.inner.point.shadow_price, self._held()
        del self.inner, self.core  # to make room for the next
        chosen = self._chosen(shadow_price, self._chance)
        chosen[slots] = True
        if self.plan is not None:  # its own copies, and those that it could do with: at this reach, a score is a saving
            self._spread(self.problem.hops.path_costs(self.problem.costs.weighted_paths, self.plan))
            chosen |= self._chosen(shadow_price, self._chance / 2) | (self.plan > 0)
        core = self._build(chosen)
        point = Point(np.zeros(len(core.slots)), np.zeros(len(core.slots)), shadow_price, core.multiplier)
        places = np.searchsorted(core.slots, slots)
        point.shares[places], point.extrapolated[places] = shares, extrapolated
        return point

    def _held(self) -> tuple[np.ndarray, ...]:
        held = np.flatnonzero(self.inner.shares > 0)
        return self.core.slots[held], self.inner.shares[held], self.inner.point.extrapolated[held]


@kernel
def _choose(
    first: int, last: int, caches: Caches, shadow_price: Floats, chance: float, score: Floats, chosen: Bools
) -> None:
    for node in range(first, last):
        here = slice(caches.node_start[node], caches.node_start[node + 1])
        size, free, holding_price = caches.size[here], caches.free[here], caches.holding_price[here]
        scores, own = score[here], chosen[here]
        for at in range(len(size)):
            own[at] = free[at] & (scores[at] > chance * (shadow_price[node] * size[at] + holding_price[at]))


@kernel
def _add_scores(first: int, last: int, paths: WeightedPaths, reach: Floats, score: Floats) -> None:
    path_start, hop_slot, weight, entry, unit_price = paths
    for path in range(first, last):
        hop, end, left = np.uint64(path_start[path]), np.uint64(path_start[path + 1]), reach[path]
        while hop < end and left > 0:
            score[np.uint32(hop_slot[hop])] += weight[path] * left
            left -= unit_price[np.uint32(entry[hop])]
            hop += np.uint64(1)
