"""Speed for large linear problems: take the relaxation's steps on the slots that stand a chance.

Most slots score far below the cost of their room. Leaving them out joins each run of hops between the remaining slots
into one hop, which gives a much smaller problem of the same kind: the core. The bound is still taken over all slots,
and a slot that was left out wrongly shows up there and joins the next core.
"""

from __future__ import annotations

import copy

import numpy as np

from cachenet.arrays import Floats, Ints, offsets
from cachenet.kernels import in_blocks, kernel
from cachenet.model.hops import HopTable
from cachenet.objectives.base import Costs, LinearCosts
from cachenet.solvers.core.problem import Caches
from cachenet.solvers.core.relaxation import STEPS_PER_ROUND, Point, PricedPaths, Relaxation

CORE_ROUNDS = 4  # between two looks at all slots
CHANCE = 0.85  # a slot stands one if it scores this part of the cost of its room


class CoreCosts(LinearCosts):
    def __init__(self, whole: Costs, hops: HopTable, price: Floats, constant: float) -> None:
        super().__init__(whole.objective, whole.scenario, price, constant)
        self.hops, self.whole = hops, whole

    def search_scale(self, value: float) -> float:
        return self.whole.search_scale(value)

    def search_gap(self, value: float, bound: float) -> float:
        return self.whole.search_gap(value, bound)


class FocusedRelaxation(Relaxation):
    core: Relaxation | None = None
    slots: Ints  # of the core

    def advance(self) -> None:
        if not self.rounds:  # a round on all slots learns the shadow prices
            super().advance()
            return
        self.rounds += 1
        self._focus()
        assert self.core is not None
        for _ in range(CORE_ROUNDS * STEPS_PER_ROUND):
            self.core.take_step(self.core.point)
        self._spread()

    def _focus(self) -> None:
        """Build the core from the present scores, and hand it the present point."""
        problem, point = self.problem, self.point
        hops, caches = problem.hops, problem.caches
        self.core = None
        # Only steps on all slots need these.
        self._hop_step = self._slot_step = self._mean_score = self.most_saving = np.empty(0)
        self._place = np.empty(len(self.shares), np.int32)
        counts = np.empty(len(caches.room), np.int64)
        _choose_slots(caches, point.shadow_price, self.score, self.shares, CHANCE, self._place, counts)
        self.slots = slots = np.flatnonzero(self._place >= 0)

        lengths = np.empty(len(hops.path_row), np.int64)
        in_blocks(_count_hops, hops.path_blocks, hops.path_start, hops.hop_slot, self._place, lengths)
        start = offsets(lengths)
        hop_slot, price, multiplier = (
            np.empty(start[-1], np.int32),
            np.empty(start[-1]),
            np.empty(start[-1], np.float32),
        )
        self._joined = PricedPaths(start, hop_slot, price, multiplier)
        certain = sum(in_blocks(_join_hops, hops.path_blocks, self.paths(point), self._place, self._joined))
        paths = np.flatnonzero(lengths)
        by_path = np.searchsorted(paths, hops.item_start), np.append(start[paths], start[-1]), paths, paths
        table = HopTable(*by_path, hop_slot, np.empty(0, np.int32), offsets(counts), hops.slot_item[slots])
        small = copy.copy(problem)
        small.hops, small.kept = table, problem.kept[slots]
        size, free, holding_price = caches.size[slots], caches.free[slots], caches.holding_price[slots]
        small.caches = Caches(table.node_start, size, free, caches.room, holding_price)
        small.costs = CoreCosts(problem.costs, table, price, self.constant + certain)
        self.core = Relaxation(
            small, Point(self.shares[slots], point.extrapolated[slots], point.shadow_price, multiplier)
        )

    def _spread(self) -> None:
        """Bring the core's point back, and take the bound over all slots."""
        assert self.core is not None
        hops, core, point = self.problem.hops, self.core, self.point
        point.extrapolated.fill(0.0)
        self.shares[self.slots], point.extrapolated[self.slots] = core.shares, core.point.extrapolated
        self.score.fill(0.0)
        arguments = (self.paths(point), self._place, self._joined, self.score)
        total = sum(in_blocks(_spread_multipliers, hops.path_blocks, *arguments))
        self.try_bound(self.constant + total, abs(self.constant) + total, self.score)
        core.bound, core.best_score = self.bound, self.score[self.slots]
        core.rounds = self.rounds * CORE_ROUNDS

    def widen(self, core_held: Floats) -> Floats:
        held = np.zeros(len(self.shares))
        held[self.slots] = core_held
        return held


@kernel
def _choose_slots(
    caches: Caches, shadow_price: Floats, score: Floats, shares: Floats, chance: float, place: Ints, counts: Ints
) -> None:
    """Number the core's slots, and mark the others -1."""
    chosen = 0
    for node in range(len(counts)):
        before, least = chosen, chance * shadow_price[node]
        for slot in range(caches.node_start[node], caches.node_start[node + 1]):
            enough = least * caches.size[slot] + chance * caches.holding_price[slot]
            is_chosen = (shares[slot] > 0) | (caches.free[slot] & (score[slot] > enough))
            place[slot] = chosen if is_chosen else -1
            chosen += is_chosen
        counts[node] = chosen - before


@kernel
def _count_hops(first: int, last: int, path_start: Ints, hop_slot: Ints, place: Ints, lengths: Ints) -> None:
    for path in range(first, last):
        count = 0
        for hop in range(path_start[path], path_start[path + 1]):
            count += place[hop_slot[hop]] >= 0
        lengths[path] = count


@kernel
def _join_hops(first: int, last: int, whole: PricedPaths, place: Ints, core: PricedPaths) -> float:
    """Return the price of the hops before any chosen slot, which always miss."""
    path_start, hop_slot, price, multiplier = whole
    certain = 0.0
    for path in range(first, last):
        joined, total, weighted = core.path_start[path + 1], 0.0, 0.0
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            total, weighted = total + price[hop], weighted + multiplier[hop] * price[hop]
            if place[hop_slot[hop]] >= 0:
                joined -= 1
                core.hop_slot[joined], core.price[joined] = place[hop_slot[hop]], total
                core.multiplier[joined] = weighted / total if total > 0 else 0.0
                total, weighted = 0.0, 0.0
        certain += total
    return certain


@kernel
def _spread_multipliers(
    first: int, last: int, whole: PricedPaths, place: Ints, core: PricedPaths, score: Floats
) -> float:
    """A joined hop's multiplier goes to its earliest hops first, which keeps the scores of the slots between low."""
    path_start, hop_slot, price, multiplier = whole
    total = 0.0
    for path in range(first, last):
        joined, left = core.path_start[path], np.inf
        for hop in range(path_start[path], path_start[path + 1]):
            if place[hop_slot[hop]] >= 0:
                left = core.multiplier[joined] * core.price[joined]
                joined += 1
            multiplier[hop] = min(1.0, max(0.0, left) / (price[hop] + 1e-300))
            left -= price[hop]
        upstream = 0.0
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            upstream += multiplier[hop] * price[hop]
            score[hop_slot[hop]] += upstream
        total += upstream
    return total
