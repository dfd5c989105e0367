"""The hop table: every path's hops, laid out for fast passes.

A slot is a (node, item) pair on some path. Hop k of a path has the slot of the path's k-th node, and the link
over which a response reaches that node. The response crosses it only if all slots up to it miss.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, offsets, owners
from cachenet.kernels import even_blocks, group_by, in_blocks, kernel, locate, prefetch


class WeightedPaths(NamedTuple):
    """Paths with a price on each hop: the path's weight times the unit price of the hop's entry.

    An entry is a link where prices allow that, so that no price needs to be kept by hop. Otherwise it is the hop.
    """

    path_start: Ints
    hop_slot: Ints
    weight: Floats  # by path
    entry: Ints  # by hop
    unit_price: Floats  # by entry


@dataclass(frozen=True, eq=False)
class HopTable:
    """Paths are sorted by item, so threads that take whole items share no slot. Slots are sorted by (node, item)."""

    item_start: Ints  # offsets of paths, by item
    path_start: Ints  # offsets of hops, by path
    path_id: Ints  # index into the scenario's paths
    path_row: Ints
    hop_slot: Ints
    hop_link: Ints
    node_start: Ints  # offsets of slots, by node
    slot_item: Ints

    def __len__(self) -> int:
        return len(self.hop_slot)

    @cached_property
    def slot_node(self) -> Ints:
        return owners(self.node_start)

    @cached_property
    def hop_path(self) -> Ints:
        return owners(self.path_start)

    @cached_property
    def by_slot(self) -> tuple[Ints, Ints]:
        """Offsets by slot, and the hops of each slot."""
        return group_by(self.hop_slot, len(self.slot_item))

    @cached_property
    def path_blocks(self) -> Ints:
        return self.item_start[even_blocks(self.path_start[self.item_start])]

    @cached_property
    def node_blocks(self) -> Ints:
        return even_blocks(self.node_start)

    def per_hop(self, by_row: np.ndarray) -> np.ndarray:
        """Spread a value of each demand row over the row's hops."""
        return np.repeat(by_row[self.path_row], np.diff(self.path_start))

    def per_slot(self, by_node: np.ndarray) -> np.ndarray:
        return np.repeat(by_node, np.diff(self.node_start))

    def slots_of(self, node: Ints, item: Ints) -> Ints:
        """The slot of each (node, item) pair, or -1 where no path for the item passes the node."""
        node, item = np.array(node, np.int32), np.array(item, np.int32)
        return _find_slots(self.node_start, self.slot_item, node, item, np.empty(len(node), np.int64))

    def miss(self, held: Floats, routing: Floats | None = None) -> Floats:
        """The probability that a response crosses each hop. `routing` is a share for each of the scenario's paths."""
        miss = np.empty(len(self))
        share = np.ones(len(self.path_id)) if routing is None else routing[self.path_id]
        in_blocks(_miss, self.path_blocks, self.path_start, self.hop_slot, held, share, miss)
        return miss

    def path_costs(self, paths: WeightedPaths, held: Floats) -> Floats:
        """By path: the sum of unit price * miss."""
        cost = np.empty(len(paths.weight))
        in_blocks(_path_costs, self.path_blocks, paths, held, cost)
        return cost

    def gradient(self, held: Floats, price: Floats) -> Floats:
        """How much sum(price * miss) falls per unit of each slot."""
        worth = np.zeros(len(held))
        in_blocks(_gradient, self.path_blocks, self.path_start, self.hop_slot, held, price, worth)
        return worth


class Routes(NamedTuple):
    """All of a scenario's paths."""

    hop_start: Ints
    link: Ints
    link_target: Ints


class Layout(NamedTuple):
    """A hop table in the making."""

    item_start: Ints
    path_start: Ints
    source_start: Ints  # by path: where its links start among the routes
    hop_slot: Ints
    hop_link: Ints


def index_hops(routes: Routes, path: Ints, row: Ints, item: Ints, nodes: int, items: int) -> HopTable:
    """Index the given paths, each with its demand row and item."""
    item_start, order = group_by(item, items)
    path = path[order].astype(np.int64, copy=False)
    source_start = routes.hop_start[path]
    path_start = offsets(routes.hop_start[1:][path] - source_start)
    layout = Layout(item_start, path_start, source_start, *(np.empty(path_start[-1], np.int32) for _ in range(2)))
    blocks = even_blocks(path_start[item_start])
    counts = np.array(in_blocks(_number_slots, blocks, routes, layout, nodes), np.int64).reshape(-1, nodes)
    node_start = offsets(counts.sum(axis=0))
    first_slot = dict(zip(blocks.tolist(), node_start[:-1] + counts.cumsum(axis=0) - counts, strict=False))
    slot_item = np.empty(node_start[-1], np.int32)

    def place(first: int, last: int) -> None:
        _place_slots(first, last, layout, first_slot[first][routes.link_target], slot_item)

    in_blocks(place, blocks)
    return HopTable(item_start, path_start, path, row[order], layout.hop_slot, layout.hop_link, node_start, slot_item)


@kernel
def _number_slots(first: int, last: int, routes: Routes, layout: Layout, nodes: int) -> Ints:
    """Copy these items' links, and number their slots within each node. Return how many each node has."""
    item_start, path_start, source_start, hop_slot, hop_link = layout
    link, link_target = routes.link, routes.link_target
    last_item, count = np.full(nodes, -1, np.int32), np.zeros(nodes, np.int32)
    for item in range(first, last):
        for path in range(item_start[item], item_start[item + 1]):
            prefetch(link, source_start[min(path + 16, len(source_start) - 1)])
            shift = source_start[path] - path_start[path]
            for hop in range(path_start[path], path_start[path + 1]):
                hop_link[np.uint64(hop)] = crossed = link[np.uint64(hop + shift)]
                node = np.uint32(link_target[np.uint32(crossed)])
                count[node] += last_item[node] != item
                hop_slot[np.uint64(hop)], last_item[node] = count[node] - 1, item
    return count


@kernel
def _place_slots(first: int, last: int, layout: Layout, first_slot: Ints, slot_item: Ints) -> None:
    """`first_slot` is by link: the first that these items have at its target."""
    item_start, path_start, _, hop_slot, hop_link = layout
    for item in range(first, last):
        for hop in range(np.uint64(path_start[item_start[item]]), np.uint64(path_start[item_start[item + 1]])):
            hop_slot[hop] += first_slot[np.uint32(hop_link[hop])]
            slot_item[np.uint32(hop_slot[hop])] = item


@kernel
def _find_slots(node_start: Ints, slot_item: Ints, node: Ints, item: Ints, slot: Ints) -> Ints:
    for at in range(len(node)):
        slot[at] = locate(slot_item, node_start[node[at]], node_start[node[at] + 1], item[at])
    return slot


@kernel
def _miss(first: int, last: int, path_start: Ints, hop_slot: Ints, held: Floats, share: Floats, miss: Floats) -> None:
    for path in range(first, last):
        chance = share[path]
        for hop in range(path_start[path], path_start[path + 1]):
            chance *= 1.0 - held[hop_slot[hop]]
            miss[hop] = chance


@kernel
def _path_costs(first: int, last: int, paths: WeightedPaths, held: Floats, cost: Floats) -> None:
    path_start, hop_slot, _, entry, unit_price = paths
    for path in range(first, last):
        chance, total = 1.0, 0.0
        for hop in range(np.uint64(path_start[path]), np.uint64(path_start[path + 1])):
            chance *= 1.0 - held[np.uint32(hop_slot[hop])]
            if chance == 0:
                break
            total += chance * unit_price[np.uint32(entry[hop])]
        cost[path] = total


@kernel
def _gradient(
    first: int, last: int, path_start: Ints, hop_slot: Ints, held: Floats, price: Floats, worth: Floats
) -> None:
    longest = 0
    for path in range(first, last):
        longest = max(longest, path_start[path + 1] - path_start[path])
    reach = np.empty(longest)
    for path in range(first, last):
        begin, end = path_start[path], path_start[path + 1]
        chance = 1.0
        for hop in range(begin, end):
            reach[hop - begin] = chance
            chance *= 1.0 - held[hop_slot[hop]]
        upstream = 0.0
        for hop in range(end - 1, begin - 1, -1):
            upstream += price[hop]
            worth[hop_slot[hop]] += reach[hop - begin] * upstream
            upstream *= 1.0 - held[hop_slot[hop]]
