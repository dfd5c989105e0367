"""Caches that rank their items by a key, and store a passing response only if it outranks what it would evict."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.kernels import step
from cachenet.simulation.compiled import as_int
from cachenet.simulation.network import Network
from cachenet.simulation.policies.store import Store, pop, push


def room_to_leave(network: Network, store: Store) -> Any:
    """Scratch for the items that `admit` takes out of a heap before it knows whether they go."""
    return np.empty(np.diff(network.hops.node_start).max(), store.heap.dtype)


@step
def admit(store: Store, leaving: Any, slot: int, key: float, margin: float) -> float:
    """Store the item if those whose keys are lower by over `margin` can make room for it. Return the size stored."""
    slots, heap = store.slots, store.heap
    cache = store.caches[slots[slot].node]
    used, count = cache.used + slots[slot].size, 0
    while used > cache.room and cache.count and heap[cache.heap].key + margin < key:
        leaving[count].key = heap[cache.heap].key
        leaving[count].slot = pop(slots, heap, cache)
        used -= slots[leaving[count].slot].size
        count += 1
    if not cache.count:
        used = slots[slot].size
    enters = used <= cache.room
    for at in range(count):
        if enters:
            store.held[leaving[at].slot] = False
        else:
            push(slots, heap, cache, leaving[at].key, as_int(0), as_int(leaving[at].slot))
    if not enters:
        return 0.0
    store.held[slot], cache.used = True, used
    push(slots, heap, cache, key, as_int(0), slot)
    return slots[slot].size
