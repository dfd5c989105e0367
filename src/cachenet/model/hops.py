"""The hop table: every path's hops, laid out for fast passes.

A slot is a (node, item) pair on some path. Hop k of a path has the slot of the path's k-th node, and the link
over which a response reaches that node. The response crosses it only if all slots up to it miss.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachenet.arrays import Floats, Ints, find, offsets, owners, pair_keys
from cachenet.kernels import even_blocks, group_by, in_blocks, kernel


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

    def slots_of(self, node: Ints, item: Ints) -> Ints:
        """The slot of each (node, item) pair, or -1 where no path for the item passes the node."""
        return find(pair_keys(self.slot_node, self.slot_item), pair_keys(node, item))

    def miss(self, held: Floats, routing: Floats | None = None) -> Floats:
        """The probability that a response crosses each hop. `routing` is a share for each of the scenario's paths."""
        miss = np.empty(len(self))
        share = np.ones(len(self.path_id)) if routing is None else routing[self.path_id]
        in_blocks(_miss, self.path_blocks, self.path_start, self.hop_slot, held, share, miss)
        return miss

    def gradient(self, held: Floats, price: Floats) -> Floats:
        """How much sum(price * miss) falls per unit of each slot."""
        worth = np.zeros(len(held))
        in_blocks(_gradient, self.path_blocks, self.path_start, self.hop_slot, held, price, self._longest, worth)
        return worth

    @cached_property
    def _longest(self) -> int:
        return int(np.diff(self.path_start).max(initial=0))


def index_hops(
    path: Ints, row: Ints, item: Ints, hop_start: Ints, link: Ints, link_target: Ints, nodes: int, items: int
) -> HopTable:
    """Index the given paths, each with its demand row and item."""
    item_start, order = group_by(item, items)
    path = path[order].astype(np.int64, copy=False)
    path_start = offsets(hop_start[path + 1] - hop_start[path])
    hop_slot, hop_link = np.empty(path_start[-1], np.int32), np.empty(path_start[-1], np.int32)
    slots_at = np.zeros(nodes, np.int64)
    _number_slots(item_start, path, hop_start, link, link_target, np.full(nodes, -1), slots_at, hop_slot, hop_link)
    node_start = offsets(slots_at)
    slot_item = np.empty(node_start[-1], np.int32)
    _place_slots(path_start[item_start], node_start, link_target, hop_link, hop_slot, slot_item)
    return HopTable(item_start, path_start, path, row[order], hop_slot, hop_link, node_start, slot_item)


@kernel
def _number_slots(
    item_start: Ints, path: Ints, hop_start: Ints, link: Ints, link_target: Ints,
    last_item: Ints, slots_at: Ints, hop_slot: Ints, hop_link: Ints,
) -> None:  # fmt: skip
    """Copy the links in item order, and number each slot within its node."""
    hop = 0
    for item in range(len(item_start) - 1):
        for position in range(item_start[item], item_start[item + 1]):
            for source in range(hop_start[path[position]], hop_start[path[position] + 1]):
                node = link_target[link[source]]
                if last_item[node] != item:
                    last_item[node] = item
                    slots_at[node] += 1
                hop_link[hop] = link[source]
                hop_slot[hop] = slots_at[node] - 1
                hop += 1


@kernel
def _place_slots(
    item_hops: Ints, node_start: Ints, link_target: Ints, hop_link: Ints, hop_slot: Ints, slot_item: Ints
) -> None:
    for item in range(len(item_hops) - 1):
        for hop in range(item_hops[item], item_hops[item + 1]):
            hop_slot[hop] += node_start[link_target[hop_link[hop]]]
            slot_item[hop_slot[hop]] = item


@kernel
def _miss(first: int, last: int, path_start: Ints, hop_slot: Ints, held: Floats, share: Floats, miss: Floats) -> None:
    for path in range(first, last):
        chance = share[path]
        for hop in range(path_start[path], path_start[path + 1]):
            chance *= 1.0 - held[hop_slot[hop]]
            miss[hop] = chance


@kernel
def _gradient(
    first: int, last: int, path_start: Ints, hop_slot: Ints, held: Floats, price: Floats, longest: int, worth: Floats
) -> None:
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
