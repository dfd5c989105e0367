"""The classic eviction rules: what a hit does, and who leaves to make room."""

from __future__ import annotations

from typing import Any

from cachenet.kernels import step, uniform
from cachenet.simulation.compiled import as_int
from cachenet.simulation.policies.store import Store, link_newest, pop, push, sink, unlink

RULES = ("lru", "fifo", "lfu", "random", "slru", "sieve")
LRU, FIFO, LFU, RANDOM, SLRU, SIEVE = range(len(RULES))


@step
def touch(rule: int, store: Store, slot: int) -> None:
    """Record a hit."""
    slots = store.slots
    cache = store.caches[slots[slot].node]
    if rule == LRU:
        unlink(slots, slot)
        link_newest(slots, cache.ring, slot)
    elif rule == SIEVE:
        slots[slot].marked = True
    elif rule == LFU:
        entry = store.heap[slots[slot].place]
        sink(slots, store.heap, cache, as_int(slots[slot].place), entry.key + 1, entry.order, slot)
    elif rule == SLRU:
        _promote(store, cache, slot)


@step
def admit(rule: int, store: Store, slot: int) -> None:
    """Store an item that is not held, unless it is larger than the cache."""
    slots = store.slots
    cache, size = store.caches[slots[slot].node], slots[slot].size
    if size > cache.room:
        return
    store.held[slot] = True
    used = cache.used + size
    if rule == LFU:  # the newcomer competes with the others, and may be the one to leave
        cache.admitted += 1
        push(slots, store.heap, cache, 1.0, cache.admitted, slot)
    while used > cache.room:
        victim = _victim(rule, store, cache)
        if victim == cache.ring:  # it is empty, and only rounding is left in the sum
            used = size
            break
        store.held[victim] = False
        used -= slots[victim].size
    cache.used = used
    if rule == RANDOM:
        store.heap[cache.heap + cache.count].slot = slot
        cache.count += 1
    elif rule != LFU:
        link_newest(slots, cache.ring, slot)


@step
def _victim(rule: int, store: Store, cache: Any) -> int:
    """Take the next item to leave out of its list or heap."""
    slots, heap = store.slots, store.heap
    if rule == LFU or rule == RANDOM:  # noqa: SIM109
        if not cache.count:
            return cache.ring
        if rule == LFU:
            return pop(slots, heap, cache)
        place = cache.heap + int(uniform(store.rng) * cache.count)
        cache.count -= 1
        victim, heap[place].slot = heap[place].slot, heap[cache.heap + cache.count].slot
        return victim
    victim = slots[cache.ring].newer
    if rule == SIEVE and victim != cache.ring:
        victim = cache.hand
        while victim == cache.ring or slots[victim].marked:
            slots[victim].marked = False
            victim = slots[victim].newer
        cache.hand = slots[victim].newer
    unlink(slots, victim)
    return victim


@step
def _promote(store: Store, cache: Any, slot: int) -> None:
    """SLRU: move a hit to the protected segment, whose overflow goes back to the top of probation."""
    slots, protected, size = store.slots, cache.ring + 1, store.slots[slot].size
    unlink(slots, slot)
    if size > cache.protected_room:
        link_newest(slots, cache.ring, slot)
        return
    link_newest(slots, protected, slot)
    if slots[slot].marked:
        return
    slots[slot].marked = True
    cache.used -= size
    cache.protected_used += size
    while cache.protected_used > cache.protected_room and slots[protected].newer != slot:
        oldest = slots[protected].newer
        unlink(slots, oldest)
        link_newest(slots, cache.ring, oldest)
        slots[oldest].marked = False
        cache.protected_used -= slots[oldest].size
        cache.used += slots[oldest].size
    while cache.used > cache.room and slots[cache.ring].newer != cache.ring:
        victim = slots[cache.ring].newer
        unlink(slots, victim)
        store.held[victim] = False
        cache.used -= slots[victim].size
