"""Path replication: any eviction rule with any replication."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Ints
from cachenet.kernels import kernel, step
from cachenet.simulation.compiled import AHEAD, NEAR, as_int, prefetch
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy, first_copy
from cachenet.simulation.policies.eviction import LRU, RULES, admit, touch
from cachenet.simulation.policies.replication import is_offered, offer_limits, replication_options
from cachenet.simulation.policies.store import Store, empty_store


class Caches(NamedTuple):
    """Everything that `look_up` and `offer` need. The packet engine calls them too."""

    rule: int
    is_everywhere: bool
    probability: float
    limit: Ints
    hop_slot: Ints
    store: Store


class Classic(Policy):
    def __init__(
        self,
        rule: str,
        network: Network,
        rng: np.random.Generator,
        *,
        replication: str | None = None,
        probability: float | None = None,
    ) -> None:
        super().__init__(network, rng)
        self.options = replication_options(replication, probability)
        store = empty_store(network, self.held, rng)
        if rule == "slru":
            protected = _protected_room(network)
            store.caches["protected_room"] = protected * network.slack
            store.caches["room"] = (network.room - protected) * network.slack
        limit = offer_limits(network, self.options["replication"])
        self.caches = Caches(
            RULES.index(rule),
            self.options["replication"] == "everywhere",
            self.options.get("probability", 1.0),
            limit,
            network.hops.hop_slot.view(np.uint32),
            store,
        )

    def serve(self, requests: Requests, path: Ints) -> Ints:
        depth = np.empty(len(path), np.int32)
        _serve(self.caches, self.network.hops.path_start, path, depth)
        return depth


def _protected_room(network: Network) -> np.ndarray:
    """Half of each cache. An odd place goes to the protected segment, unless it is the only one."""
    if network.common_size is None:
        return network.room / 2
    places = np.rint(network.room / network.common_size)
    return np.where(places > 1, np.ceil(places / 2), 0) * network.common_size


@step
def look_up(caches: Caches, rule: int, begin: int, end: int) -> int:
    """Send a request up its path. Return the hop where its response starts."""
    origin = first_copy(caches.hop_slot, caches.store.held, begin, end)
    if origin < end:
        touch(rule, caches.store, as_int(caches.hop_slot[origin]))
    return origin


@step
def offer(caches: Caches, rule: int, hop: int, origin: int) -> None:
    """A response from `origin` reaches the node of `hop`, which does not hold its item."""
    if caches.is_everywhere or is_offered(caches.limit, caches.probability, caches.store.rng, hop, origin):
        admit(rule, caches.store, as_int(caches.hop_slot[np.uint64(hop)]))


@kernel
def _serve(caches: Caches, path_start: Ints, path: Ints, depth: Ints) -> None:
    if caches.rule == LRU:  # the usual rule gets a loop of its own, from which the compiler drops the others
        _serve_by(caches, as_int(LRU), path_start, path, depth)
    else:
        _serve_by(caches, caches.rule, path_start, path, depth)


@step
def _serve_by(caches: Caches, rule: int, path_start: Ints, path: Ints, depth: Ints) -> None:
    is_large = len(caches.hop_slot) > NEAR
    for at in range(len(path)):
        if is_large and at + 4 * AHEAD < len(path):
            _look_ahead(caches, path_start, path, at)
        begin = path_start[path[at]]
        origin = look_up(caches, rule, begin, path_start[path[at] + 1])
        depth[at] = origin - begin
        for back in range(1, origin - begin + 1):
            offer(caches, rule, origin - back, origin)


@step
def _look_ahead(caches: Caches, path_start: Ints, path: Ints, at: int) -> None:
    """Each of these tables leads to the next, so the earlier ones are fetched for requests further off."""
    slots, last = caches.store.slots, len(caches.hop_slot) - 1
    prefetch(path_start, path[at + 4 * AHEAD])
    prefetch(caches.hop_slot, path_start[path[at + 3 * AHEAD]])
    slot = caches.hop_slot[min(path_start[path[at + 2 * AHEAD]], last)]
    prefetch(caches.store.held, slot)
    prefetch(slots, slot)
    slot = caches.hop_slot[min(path_start[path[at + AHEAD]], last)]
    prefetch(slots, slots[slot].newer)
    prefetch(slots, slots[slot].older)
