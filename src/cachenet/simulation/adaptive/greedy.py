"""Greedy path replication (Ioannidis and Yeh, Algorithm 3): keep the items that lately saved the most per size."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from cachenet.arrays import Ints
from cachenet.kernels import kernel, step
from cachenet.parameters import Parameter, check_values
from cachenet.simulation.adaptive.admission import admit, room_to_leave
from cachenet.simulation.adaptive.memory import credit_fitted, credit_fixed, fitted_memory, fixed_memory
from cachenet.simulation.adaptive.messages import Paths, batch_of, cost_between, paths_of
from cachenet.simulation.compiled import AHEAD, NEAR, as_int, prefetch
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network, metered
from cachenet.simulation.policies.base import Policy, first_copy
from cachenet.simulation.policies.store import Store, empty_store, sink
from cachenet.simulation.visits import Batch

Beta = Annotated[
    float | None,
    Parameter("The rate at which credits fade. By default each node fits its own memory.", most=1e60, above=True),
]
Probe = Annotated[bool, Parameter("On a hit, credit the item with the cost to the next copy, found by a message.")]


class Greedy(Policy):
    """Keep the items whose responses lately cost the most for their size."""

    def __init__(self, network: Network, rng: np.random.Generator, *, beta: Beta = None, probe: Probe = True) -> None:
        super().__init__(network, rng)
        check_values(Greedy, {"beta": beta, "probe": probe})
        self.options = {"beta": None if beta is None else float(beta), "probe": probe}
        self.store, self.paths = empty_store(network, self.held, rng), paths_of(network)
        self.memory = fitted_memory(network) if beta is None else fixed_memory(network, float(beta))
        self.kernel = _serving(credit_fitted if beta is None else credit_fixed)
        self.leaving = room_to_leave(network, self.store)

    def serve(self, requests: Requests, path: Ints) -> Ints:
        batch = batch_of(requests, path)
        *sent, filled = self.kernel(self.store, self.memory, self.leaving, self.options["probe"], self.paths, batch)
        self.count_control(*sent)
        self.filled += filled
        return batch.depth


@functools.cache
def _serving(credit: Callable[..., float]) -> Callable[..., tuple[int, int, float]]:
    @kernel
    def serve(store: Store, memory: Any, leaving: Any, probe: bool, paths: Paths, batch: Batch) -> Any:
        probes, probe_hops, filled = 0, 0, 0.0
        for at in range(len(batch.path)):
            if len(store.held) > NEAR and at + AHEAD < len(batch.path):
                _look_ahead(store, memory.score, paths, batch.path, at)
            begin, end = paths.start[batch.path[at]], paths.start[batch.path[at] + 1]
            origin = first_copy(paths.hop_slot, store.held, begin, end)
            batch.depth[at] = origin - begin
            if probe and origin < end:
                next_copy = first_copy(paths.hop_slot, store.held, origin + 1, end)
                probes += 1
                probe_hops += 2 * (next_copy - origin)
                slot = as_int(paths.hop_slot[origin])
                key = credit(memory, store, batch.time[at], slot, cost_between(paths, origin, next_copy))
                cache, place = store.caches[store.slots[slot].node], as_int(store.slots[slot].place)
                sink(store.slots, store.heap, cache, place, key, as_int(0), slot)
            paid = 0.0
            for hop in range(origin - 1, begin - 1, -1):
                paid += metered(paths.meter, hop)
                slot = as_int(paths.hop_slot[hop])
                if store.slots[slot].size <= store.caches[store.slots[slot].node].room:
                    filled += admit(store, leaving, slot, credit(memory, store, batch.time[at], slot, paid), 0.0)
        return probes, probe_hops, filled

    return serve


@step
def _look_ahead(store: Store, score: Any, paths: Paths, path: Ints, at: int) -> None:
    """Load what later requests will read, in three stages that each need the one before."""
    prefetch(paths.start, path[at + AHEAD])
    hop = paths.start[path[at + AHEAD // 2]]
    prefetch(paths.hop_slot, hop)
    prefetch(paths.meter.hop_cost, hop)
    soon = path[at + AHEAD // 4]
    for hop in range(paths.start[soon], paths.start[soon + 1]):
        slot = as_int(paths.hop_slot[hop])
        prefetch(store.slots, slot)
        prefetch(score, slot)
