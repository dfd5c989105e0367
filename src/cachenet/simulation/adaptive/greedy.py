"""Greedy path replication (Ioannidis and Yeh, Algorithm 3): keep the items that lately saved the most per size."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cachenet.arrays import Floats, Ints, totals
from cachenet.errors import check_flag, check_number
from cachenet.kernels import kernel, step
from cachenet.simulation.compiled import as_int
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy, first_copy
from cachenet.simulation.policies.store import Store, empty_store, pop, push, sink

MEMORY = 200  # by default a score fades by 1/e over this many messages for each item that the cache can hold
HEAVIEST = 1e100

# Instead of fading every score, a node gives each new credit more weight than the last.
CLOCK = np.dtype([("weight", "f8"), ("growth", "f8"), ("since", "f8"), ("end", "i8")])


class Greedy(Policy):
    def __init__(
        self, network: Network, rng: np.random.Generator, *, beta: float | None = None, probe: bool = True
    ) -> None:
        super().__init__(network, rng)
        if beta is not None:
            check_number("beta", beta, 0, 1e60, above=True)
        check_flag("probe", probe)
        self.options = {"beta": None if beta is None else float(beta), "probe": probe}
        self.store, self.score = empty_store(network, self.held, rng), np.zeros(len(self.held))
        self.scratch = np.empty(np.diff(network.hops.node_start).max(), np.int64)
        node, nodes = network.hops.slot_node[network.fits], len(network.room)
        count, size = np.bincount(node, minlength=nodes), totals(node, network.slot_size[network.fits], nodes)
        places = np.clip(network.room * count / np.where(size > 0, size, 1), 1, np.maximum(count, 1))
        self.clocks = np.zeros(nodes, CLOCK)
        self.clocks["weight"], self.clocks["growth"] = 1, np.exp(1 / (MEMORY * places))
        self.clocks["end"] = network.hops.node_start[1:]

    def serve(self, requests: Requests, path: Ints) -> Ints:
        hops, depth = self.network.hops, np.empty(len(path), np.int32)
        sent = _serve(
            *(self.store, self.score, self.clocks, self.scratch, self.options["beta"] or 0.0, self.options["probe"]),
            *(hops.path_start, hops.hop_slot, self.network.hop_cost, requests.time, path, depth),
        )
        self.count_control(*sent)
        return depth


@kernel
def _serve(
    store: Store, score: Floats, clocks: Any, scratch: Ints, beta: float, probe: bool,
    path_start: Ints, hop_slot: Ints, hop_cost: Floats, time: Floats, path: Ints, depth: Ints,
) -> tuple[int, int]:  # fmt: skip
    probes = probe_hops = 0
    for at in range(len(path)):
        begin, end = path_start[path[at]], path_start[path[at] + 1]
        origin = first_copy(hop_slot, store.held, begin, end)
        depth[at] = origin - begin
        if probe and origin < end:
            next_copy, saved = first_copy(hop_slot, store.held, origin + 1, end), 0.0
            for hop in range(origin, next_copy):
                saved += hop_cost[hop]
            probes += 1
            probe_hops += 2 * (next_copy - origin)
            slot = as_int(hop_slot[origin])
            _credit(store, score, clocks, beta, time[at], slot, saved)
            cache, place = store.caches[store.slots[slot].node], as_int(store.slots[slot].place)
            sink(store.slots, store.heap, cache, place, score[slot], as_int(0), slot)
        paid = 0.0
        for hop in range(origin - 1, begin - 1, -1):
            paid += hop_cost[hop]
            slot = as_int(hop_slot[hop])
            if store.slots[slot].size <= store.caches[store.slots[slot].node].room:
                _credit(store, score, clocks, beta, time[at], slot, paid)
                _consider(store, score, scratch, slot)
    return probes, probe_hops


@step
def _credit(store: Store, score: Floats, clocks: Any, beta: float, now: float, slot: int, saved: float) -> None:
    node = store.slots[slot].node
    clock, cache = clocks[node], store.caches[node]
    clock.weight = math.exp(beta * (now - clock.since)) if beta else clock.weight * clock.growth
    if clock.weight > HEAVIEST:
        for other in range(cache.heap, clock.end):
            score[other] /= clock.weight
            store.heap[other].key /= clock.weight
        clock.weight, clock.since = 1.0, now
    score[slot] += clock.weight * saved / store.slots[slot].size


@step
def _consider(store: Store, score: Floats, scratch: Ints, slot: int) -> None:
    """Store the item if those with lower scores can make room for it."""
    slots, heap = store.slots, store.heap
    cache = store.caches[slots[slot].node]
    used, leaving = cache.used + slots[slot].size, 0
    while used > cache.room and cache.count and heap[cache.heap].key < score[slot]:
        scratch[leaving] = pop(slots, heap, cache)
        used -= slots[scratch[leaving]].size
        leaving += 1
    if not cache.count:
        used = slots[slot].size
    enters = used <= cache.room
    for at in range(leaving):
        if enters:
            store.held[scratch[at]] = False
        else:
            push(slots, heap, cache, score[scratch[at]], as_int(0), scratch[at])
    if enters:
        store.held[slot], cache.used = True, used
        push(slots, heap, cache, score[slot], as_int(0), slot)
