"""The contents of every cache, as lists and heaps threaded through one record per slot."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Ints
from cachenet.kernels import rng_state, step
from cachenet.simulation.compiled import as_int
from cachenet.simulation.network import Network

LISTS = 4  # for each cache

# Unsigned indices spare the kernels a test for negative ones.
SLOT = np.dtype(
    [
        ("size", "f8"),
        ("node", "u4"),
        ("newer", "u4"),  # see `eviction.lists`
        ("older", "u4"),
        ("place", "i4"),  # in the heap, or the list that it is on
        ("stamp", "u4"),  # these two are for a rule to use as it likes
        ("count", "u1"),
    ],
    align=True,
)
RANKED = np.dtype([("key", "f8"), ("order", "i8"), ("slot", "i4")], align=True)
CACHE = np.dtype(
    [
        ("room", "f8"),
        ("used", "f8"),
        ("clock", "i8"),
        ("items", "i4"),  # how many it holds
        ("ring", "u4"),  # its first list
        ("heap", "i4"),  # where its heap starts
        ("count", "i4"),  # of items in the heap
    ],
    align=True,
)


class Store(NamedTuple):
    held: Bools
    slots: Any
    caches: Any
    heap: Any
    rng: Ints


def empty_store(network: Network, held: Bools, rng: np.random.Generator) -> Store:
    count, nodes = len(held), len(network.room)
    slots, caches = np.zeros(count + LISTS * nodes, SLOT), np.zeros(nodes, CACHE)
    slots["size"][:count], slots["node"][:count] = network.slot_size, network.hops.slot_node
    slots["newer"] = slots["older"] = np.arange(len(slots))
    caches["room"], caches["heap"] = network.room * network.slack, network.hops.node_start[:-1]
    caches["ring"] = count + LISTS * np.arange(nodes)
    return Store(held, slots, caches, np.zeros(count, RANKED), rng_state(rng))


@step
def _put(slots: Any, heap: Any, place: int, key: float, order: int, slot: int) -> None:
    heap[place].key, heap[place].order, heap[place].slot = key, order, slot
    slots[slot].place = place


@step
def _below(key: float, order: int, other: Any) -> bool:
    return key < other.key or (key == other.key and order < other.order)


@step
def sink(slots: Any, heap: Any, cache: Any, place: int, key: float, order: int, slot: int) -> None:
    """Put an entry at `place`, or as far under it as its key requires. The top has the least (key, order)."""
    end = cache.heap + cache.count
    while True:
        child = 2 * place - cache.heap + 1
        if child >= end:
            break
        if child + 1 < end and _below(heap[child + 1].key, heap[child + 1].order, heap[child]):
            child += 1
        if _below(key, order, heap[child]):
            break
        _put(slots, heap, place, heap[child].key, heap[child].order, heap[child].slot)
        place = child
    _put(slots, heap, place, key, order, slot)


@step
def push(slots: Any, heap: Any, cache: Any, key: float, order: int, slot: int) -> None:
    cache.count += 1
    rise(slots, heap, cache, cache.heap + cache.count - 1, key, order, slot)


@step
def rise(slots: Any, heap: Any, cache: Any, place: int, key: float, order: int, slot: int) -> None:
    """Put an entry at `place`, or as far above it as its key requires."""
    while place > cache.heap:
        parent = cache.heap + (place - cache.heap - 1) // 2
        if not _below(key, order, heap[parent]):
            break
        _put(slots, heap, place, heap[parent].key, heap[parent].order, heap[parent].slot)
        place = parent
    _put(slots, heap, place, key, order, slot)


@step
def pop(slots: Any, heap: Any, cache: Any) -> int:
    least = heap[cache.heap].slot
    cache.count -= 1
    last = heap[cache.heap + cache.count]
    sink(slots, heap, cache, as_int(cache.heap), last.key, last.order, as_int(last.slot))
    return as_int(least)
