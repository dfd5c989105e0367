"""What the rules share that evict the item of lowest rank, which can be the newcomer.

A held item's rank never falls. So a hit only notes the new one, and the heap catches up when the item comes to its top.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.kernels import step
from cachenet.simulation.compiled import as_int
from cachenet.simulation.policies.store import Store, pop, push, sink

RANK = [("key", "f8"), ("order", "i8")]  # by slot. Of equal keys, the lowest order leaves.


@step
def enter(store: Store, ranks: Any, slot: int) -> None:
    push(store.slots, store.heap, store.caches[store.slots[slot].node], ranks[slot].key, ranks[slot].order, slot)


@step
def pop_lowest(store: Store, ranks: Any, cache: Any) -> int:
    while True:
        top = store.heap[cache.heap]
        rank = ranks[np.uint32(top.slot)]
        if top.key == rank.key and top.order == rank.order:
            return pop(store.slots, store.heap, cache)
        sink(store.slots, store.heap, cache, as_int(cache.heap), rank.key, rank.order, as_int(top.slot))


@step
def tick(cache: Any) -> int:
    """A number that grows with each call."""
    cache.clock += 1
    return cache.clock
