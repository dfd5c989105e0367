"""Speed for large linear problems: take the relaxation's steps on the slots that stand a chance.

Most slots score far below the cost of their room. Leaving them out joins each run of hops between the remaining slots
into one hop, which gives a much smaller problem of the same kind: the core. The bound is still taken over all slots,
and a slot that was left out wrongly shows up there and joins the next core.
"""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets
from cachenet.kernels import in_blocks, kernel
from cachenet.model.hops import HopTable
from cachenet.objectives.base import Costs, LinearCosts
from cachenet.solvers.core.problem import Caches, Problem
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


class Core:
    """A linear problem without the slots that are not `chosen`, which stay empty."""

    def __init__(self, whole: Problem, chosen: Bools, multiplier: Floats) -> None:
        hops, caches, minorant = whole.hops, whole.caches, whole.costs.minorant(np.empty(0))
        self.slots = slots = np.flatnonzero(chosen)
        self.place = np.full(len(chosen), -1, np.int32)
        self.place[slots] = np.arange(len(slots), dtype=np.int32)
        lengths = np.empty(len(hops.path_row), np.int64)
        in_blocks(_count_hops, hops.path_blocks, hops.path_start, hops.hop_slot, self.place, lengths)
        start = offsets(lengths)
        self.joined = joined = PricedPaths(start, *(np.empty(start[-1], kind) for kind in ("i4", "f8", "f4")))
        priced = PricedPaths(hops.path_start, hops.hop_slot, minorant.price, multiplier)
        certain = sum(in_blocks(_join_hops, hops.path_blocks, priced, self.place, joined))
        paths, node_start = np.flatnonzero(lengths), np.searchsorted(slots, hops.node_start)
        by_path = np.searchsorted(paths, hops.item_start), np.append(start[paths], start[-1]), paths, paths
        table = HopTable(*by_path, joined.hop_slot, np.empty(0, np.int32), node_start, hops.slot_item[slots])
        self.problem = whole.varied(
            costs=CoreCosts(whole.costs, table, joined.price, minorant.constant + certain),
            hops=table,
            kept=whole.kept[slots],
            start=None if whole.start is None else whole.start[slots],
            caches=Caches(node_start, caches.size[slots], caches.free[slots], caches.room, caches.holding_price[slots]),
        )

    def widen(self, core_held: Floats) -> Floats:
        held = np.zeros(len(self.place))
        held[self.slots] = core_held
        return held


class FocusedRelaxation(Relaxation):
    core: Core
    inner: Relaxation | None = None  # of the core

    def advance(self) -> None:
        if not self.rounds:  # a round on all slots learns the shadow prices
            super().advance()
            return
        self.rounds += 1
        # Only steps on all slots need these.
        self._hop_step = self._slot_step = self._mean_score = self.most_saving = np.empty(0)
        self.inner = None
        self.inner = inner = self._focus()
        for _ in range(CORE_ROUNDS * STEPS_PER_ROUND):
            inner.take_step(inner.point)
        self._spread(inner)

    def _focus(self) -> Relaxation:
        """Build the core from the present scores, and hand it the present point."""
        problem, point, chosen = self.problem, self.point, np.empty(len(self.shares), np.bool_)
        in_blocks(_choose_slots, problem.hops.node_blocks, problem.caches, point, self.score, chosen)
        self.core = core = Core(problem, chosen, point.multiplier)
        shares, extrapolated = point.shares[core.slots], point.extrapolated[core.slots]
        return Relaxation(core.problem, Point(shares, extrapolated, point.shadow_price, core.joined.multiplier))

    def _spread(self, inner: Relaxation) -> None:
        """Bring the core's point back, and take the bound over all slots."""
        core, point = self.core, self.point
        point.extrapolated.fill(0.0)
        point.shares[core.slots], point.extrapolated[core.slots] = inner.shares, inner.point.extrapolated
        self.score.fill(0.0)
        arguments = (self.paths(point), core.place, core.joined, self.score)
        total = sum(in_blocks(_spread_multipliers, self.problem.hops.path_blocks, *arguments))
        self.try_bound(self.constant + total, abs(self.constant) + total, self.score)
        inner.bound, inner.best_score = self.bound, self.score[core.slots]
        inner.rounds = self.rounds * CORE_ROUNDS


@kernel
def _choose_slots(first: int, last: int, caches: Caches, point: Point, score: Floats, chosen: Bools) -> None:
    for node in range(first, last):
        least = CHANCE * point.shadow_price[node]
        for slot in range(caches.node_start[node], caches.node_start[node + 1]):
            enough = least * caches.size[slot] + CHANCE * caches.holding_price[slot]
            chosen[slot] = (point.shares[slot] > 0) | (caches.free[slot] & (score[slot] > enough))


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
