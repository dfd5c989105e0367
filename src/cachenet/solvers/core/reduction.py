"""The core of a linear problem: a much smaller one of the same kind, with only some of the slots.

Each run of hops between the remaining slots joins into one hop. Paths that are alike from their first remaining slot
on then merge into one path, with the sum of their prices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets
from cachenet.kernels import in_blocks, kernel, step
from cachenet.model.hops import HopTable, WeightedPaths
from cachenet.objectives.base import Costs, LinearCosts
from cachenet.solvers.core.problem import Caches, Problem
from cachenet.solvers.core.relaxation import PricedPaths

MARGIN = 1.3  # in a rough core, a path heeds the slots up to this many times as far as its reach


class CoreCosts(LinearCosts):
    def __init__(self, whole: Costs, hops: HopTable, price: Floats, constant: float) -> None:
        super().__init__(whole.objective, whole.scenario, price, constant)
        self.hops, self.whole = hops, whole

    def search_scale(self, value: float) -> float:
        return self.whole.search_scale(value)

    def search_gap(self, value: float, bound: float) -> float:
        return self.whole.search_gap(value, bound)


class Joining(NamedTuple):
    place: Ints  # by slot: its index in the core, or -1
    latest: Ints  # by slot of the core: the last merged path that starts there, counted within its block, or -1
    reach: Floats  # by path: the sum of its multipliers, per weight
    head: Floats  # by path: the price per weight of its hops before any slot of the core, which always miss
    merged: Ints  # by path: its path in the core, or -1
    slack: float  # added to the margin


class Core:
    """A linear problem without the slots that are not `chosen`, which stay empty.

    `multiplier` spreads each path's `reach` over the core's hops. A placement costs the same in both problems,
    unless the core `is_rough`. Then a path passes by the slots far beyond its reach, and may seem to cost more.
    """

    def __init__(self, whole: Problem, chosen: Bools, reach: Floats | None = None, is_rough: bool = False) -> None:
        hops, caches, paths = whole.hops, whole.caches, whole.costs.weighted_paths
        self.slots = slots = np.flatnonzero(chosen).astype(np.int32)
        self._slot_count, count = len(chosen), len(paths.weight)
        place = np.full(len(chosen), -1, np.int32)
        place[slots] = np.arange(len(slots), dtype=np.int32)
        self._head, self._merged = np.empty(count), np.empty(count, np.int32)
        reach, slack = np.zeros(count) if reach is None else reach, 0.0 if is_rough else np.inf
        joining = Joining(place, np.full(len(slots), -1, np.int32), reach, self._head, self._merged, slack)
        blocks = hops.path_blocks if count else np.zeros(2, np.int64)
        parts = list(zip(*in_blocks(_join, blocks, paths, joining), strict=True))
        for first, last, before in zip(blocks, blocks[1:], offsets(np.array(list(map(len, parts[0])))), strict=False):
            self._merged[first:last] += np.int32(before) * (self._merged[first:last] >= 0)
        leader, lengths, self._weight, hop_slot, price, self.multiplier = (
            np.concatenate(parts.pop(0)) for _ in range(6)
        )
        node_start, unused = np.searchsorted(slots, hops.node_start), np.empty(0, np.int32)
        by_path = np.searchsorted(leader, hops.item_start), offsets(lengths), leader, leader
        table = HopTable(*by_path, hop_slot, unused, node_start, hops.slot_item[slots])
        nothing = np.zeros(len(slots))
        holding_price = caches.holding_price[slots] if whole.is_priced else nothing
        self.problem = whole.varied(
            costs=CoreCosts(whole.costs, table, price, whole.costs.linear_constant + sum(parts.pop())),
            hops=table,
            kept=whole.kept[slots] if len(whole.keep.node) else nothing,
            start=None if whole.start is None else whole.start[slots],
            caches=Caches(node_start, caches.size[slots], caches.free[slots], caches.room, holding_price),
        )

    def widen(self, core_held: Floats) -> Floats:
        held = np.zeros(self._slot_count)
        held[self.slots] = core_held
        return held

    def take_reach(self) -> Floats:
        """By path of the whole problem: the sum of its multipliers, per weight. It can be taken once."""
        hops, tail = self.problem.hops, np.zeros(len(self._weight) + 1)  # the last is for paths outside the core
        paths = PricedPaths(
            hops.path_start, hops.hop_slot, self.problem.costs.minorant(np.empty(0)).price, self.multiplier
        )
        in_blocks(_tails, hops.path_blocks, paths, self._weight, tail)
        reach = tail[self._merged]
        reach += self._head
        del self._head, self._merged
        return reach


@kernel
def _tails(first: int, last: int, paths: PricedPaths, weight: Floats, tail: Floats) -> None:
    path_start, _, price, multiplier = paths
    for path in range(first, last):
        total = 0.0
        for hop in range(path_start[path], path_start[path + 1]):
            total += multiplier[hop] * price[hop]
        tail[path] = total / weight[path] if weight[path] > 1e-280 else 0.0


@step
def _are_alike(entry: Ints, begin: int, end: int, other_begin: int, other_end: int) -> bool:
    if end - begin != other_end - other_begin:
        return False
    differences = 0
    for at in range(end - begin):
        differences += entry[np.uint64(begin + at)] != entry[np.uint64(other_begin + at)]
    return differences == 0


@kernel
def _join(
    first: int, last: int, paths: WeightedPaths, joining: Joining
) -> tuple[Ints, Ints, Floats, Ints, Floats, Floats, float]:
    """By merged path: its first member, length and weight. By hop: slot, price and multiplier. Then the heads' cost."""
    path_start, hop_slot, weight, entry, unit_price = paths
    place, latest, reach, head, merged, slack = joining
    rows, room = last - first, path_start[last] - path_start[first] + 1
    leader, lengths, from_hop = np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows, np.int64)
    weights, tails = np.empty(rows), np.empty(rows)
    count, certain = 0, 0.0
    for path in range(first, last):
        hop, end, before = path_start[path], path_start[path + 1], 0.0
        while hop < end and place[np.uint32(hop_slot[hop])] < 0:
            before, hop = before + unit_price[np.uint32(entry[hop])], hop + 1
        head[path], merged[path], certain = before, -1, certain + weight[path] * before
        if hop == end or weight[path] == 0:
            continue
        start = place[hop_slot[hop]]
        own = latest[start]
        if own < 0 or not _are_alike(entry, hop, end, from_hop[own], path_start[leader[own] + 1]):
            own = latest[start] = count
            leader[own], from_hop[own], weights[own], tails[own], count = path, hop, 0.0, 0.0, count + 1
        merged[path] = own
        weights[own] += weight[path]
        tails[own] += weight[path] * max(0.0, reach[path] - before)
    slots, price, multiplier = np.empty(room, np.int32), np.empty(room), np.empty(room, np.float32)
    used = 0
    for own in range(count):
        begin, total, left = used, 0.0, MARGIN * tails[own] / weights[own] + slack
        for hop in range(from_hop[own], path_start[leader[own] + 1]):  # without branches, which would be mispredicted
            slots[np.uint64(used)] = slot = place[np.uint32(hop_slot[np.uint64(hop)])]
            is_taken, unit = (slot >= 0) & (left >= 0), unit_price[np.uint32(entry[np.uint64(hop)])]
            used, total, left = used + is_taken, total * (not is_taken) + unit, left - unit
            price[np.uint64(used - 1)] = total * weights[own]
        lengths[own], left = used - begin, tails[own]
        for hop in range(begin, used):
            multiplier[hop] = min(1.0, max(0.0, left) / (price[hop] + 1e-300))
            left -= price[hop]
    by_path = leader[:count].copy(), lengths[:count].copy(), weights[:count].copy()
    return (*by_path, slots[:used].copy(), price[:used].copy(), multiplier[:used].copy(), certain)
