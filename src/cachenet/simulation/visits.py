"""A request's way up its path and its response's way back, with replication, admission and expiry.

This is written once. For a built-in rule it is compiled around the rule's steps, and for a user's rule Python runs it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import lean_kernel, prefetch, step, uniform
from cachenet.simulation.compiled import AHEAD, NEAR, as_int
from cachenet.simulation.network import Network


class Visit(NamedTuple):
    """A message at a node."""

    slot: int  # the node and the item
    hop: int
    origin: int  # the hop where the response started; on the way up, the one where the path ends
    time: float


class Batch(NamedTuple):
    time: Floats
    size: Floats
    path: Ints  # a replication may change it
    depth: Ints  # how many hops each response crosses


class Copies(NamedTuple):
    path_start: Ints
    hop_slot: Ints
    held: Bools
    expires: Floats  # by slot; empty if nothing does

    @classmethod
    def of(cls, network: Network, held: Bools, can_expire: bool = False) -> Copies:
        hops = network.hops
        return cls(hops.path_start, hops.hop_slot.view(np.uint32), held, np.zeros(len(held) if can_expire else 0))


class Caches(NamedTuple):
    copies: Copies
    offers: Any  # the replication's tables
    rng: Ints
    ttl: float
    admit_after: int
    offered: Ints  # by slot, since the item was last admitted; empty if the first offer is enough
    slot_size: Floats
    filled: Floats  # one number: the size written so far
    store: Any  # these two are the rule's
    state: Any


class Decisions(NamedTuple):
    """What the rule and the replication do. Those of the rule take `(store, state, visit)`."""

    on_hit: Any
    keep: Any  # make room for the item and store it; return the size written, which is 0 if it stays out
    on_miss: Any  # or None
    foresee: Any  # or None
    chance: Any
    redirect: Any  # or None
    has_limits: bool  # on admission or lifetime. Without any, the compiler drops the code for them.
    counts_repeats: bool = False  # a response that finds its item stored meanwhile is a use of it


class Serving(NamedTuple):
    look_up: Any
    offer: Any
    serve: Any
    is_compiled: bool


@functools.cache
def compiled_serving(decisions: Decisions) -> Serving:
    """Nothing is compiled, or loaded from disk, before its first call."""
    look_up, offer, serve = _serving(decisions, _Language(step, as_int, np.uint64, uniform, _look_ahead))
    return Serving(look_up, offer, lean_kernel(serve), True)


def python_serving(decisions: Decisions, draw: Callable[[Any], float]) -> Serving:
    return Serving(*_serving(decisions, _Language(lambda function: function, int, int, draw, lambda *_: None)), False)


def for_python(record: Any) -> Any:
    """A memoryview hands out Python numbers, several times faster than an array does."""
    if isinstance(record, tuple):
        return type(record)(*map(for_python, record))
    return record.data if isinstance(record, np.ndarray) else record


class _Language(NamedTuple):
    step: Any
    as_int: Any
    as_index: Any  # an unsigned index spares compiled code a test for negative ones
    uniform: Any
    look_ahead: Any


def _serving(decisions: Decisions, language: _Language) -> tuple[Any, Any, Any]:
    on_hit, keep, on_miss, foresee, chance, redirect, has_limits, counts_repeats = decisions
    step, as_int, as_index, uniform, look_ahead = language
    hears_misses, foresees, redirects = (decision is not None for decision in (on_miss, foresee, redirect))

    @step
    def look_up(caches: Caches, batch: Batch, at: int) -> int:
        """Send a request up its path, and note its depth. Return the hop where its response starts."""
        path_start, hop_slot, held, expires = caches.copies
        path, now = as_int(batch.path[at]), batch.time[at]
        if foresees:
            for hop in range(path_start[path], path_start[path + 1]):
                foresee(caches.store, caches.state, Visit(as_int(hop_slot[hop]), hop, path_start[path + 1], now))
        if redirects:
            path = batch.path[at] = redirect(caches.offers, caches.copies, path, now)
        hop, end = path_start[as_index(path)], path_start[as_index(path + 1)]
        begin = hop
        while hop < end:
            slot = as_int(hop_slot[as_index(hop)])
            if held[slot]:  # to the rule, a request for an expired copy is a use of it too
                on_hit(caches.store, caches.state, Visit(slot, hop, end, now))
                if not has_limits or len(expires) == 0 or now < expires[slot]:
                    break
            elif hears_misses:
                on_miss(caches.store, caches.state, Visit(slot, hop, end, now))
            hop += 1
        batch.depth[at] = hop - begin
        return hop

    @step
    def offer(caches: Caches, hop: int, origin: int, now: float) -> float:
        """A response from `origin` reaches the node of `hop`. Return the size written there."""
        _, hop_slot, held, expires = caches.copies
        slot = as_int(hop_slot[as_index(hop)])
        if held[slot]:  # it has expired, or another response has brought it meanwhile
            if not has_limits or len(expires) == 0 or now < expires[slot]:
                if counts_repeats:
                    on_hit(caches.store, caches.state, Visit(slot, hop, origin, now))
                return 0.0
            written = caches.slot_size[slot]
        else:
            share = chance(caches.offers, hop, origin)
            if share < 1 and (share == 0 or uniform(caches.rng) >= share):
                return 0.0
            if has_limits and caches.admit_after > 1:
                caches.offered[slot] += 1
                if caches.offered[slot] < caches.admit_after:
                    return 0.0
                caches.offered[slot] = 0
            written = keep(caches.store, caches.state, Visit(slot, hop, origin, now))
        if has_limits and len(expires):
            expires[slot] = now + caches.ttl
        return written

    def serve(caches: Caches, batch: Batch) -> None:
        is_large, filled = len(caches.copies.hop_slot) > NEAR, caches.filled[0]
        for at in range(len(batch.path)):
            if is_large and at + 4 * AHEAD < len(batch.path):
                look_ahead(caches.copies, caches.store, batch.path, at)
            origin = look_up(caches, batch, at)
            for back in range(1, batch.depth[at] + 1):
                filled += offer(caches, origin - back, origin, batch.time[at])
        caches.filled[0] = filled

    return look_up, offer, serve


@step
def _look_ahead(copies: Copies, store: Any, path: Ints, at: int) -> None:
    """Each of these tables leads to the next, so the earlier ones are fetched for requests further off."""
    path_start, hop_slot, held, _ = copies
    slots, last = store.slots, len(hop_slot) - 1
    prefetch(path_start, path[at + 4 * AHEAD])
    prefetch(hop_slot, path_start[path[at + 3 * AHEAD]])
    slot = hop_slot[min(path_start[path[at + 2 * AHEAD]], last)]
    prefetch(held, slot)
    prefetch(slots, slot)
    slot = hop_slot[min(path_start[path[at + AHEAD]], last)]
    prefetch(slots, slots[slot].newer)
    prefetch(slots, slots[slot].older)
