"""Path replication: any eviction rule with any replication."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Ints
from cachenet.kernels import kernel
from cachenet.simulation.compiled import step
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy, first_copy
from cachenet.simulation.policies.eviction import RULES, admit, touch
from cachenet.simulation.policies.replication import is_offered, offer_limits, replication_options
from cachenet.simulation.policies.store import Store, empty_store


class Caches(NamedTuple):
    """Everything that `look_up` and `pass_by` need. The packet engine calls them too."""

    rule: int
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
            RULES.index(rule), self.options.get("probability", 1.0), limit, network.hops.hop_slot, store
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
def look_up(caches: Caches, begin: int, end: int) -> int:
    """Send a request up its path. Return the hop where its response starts."""
    origin = first_copy(caches.hop_slot, caches.store.held, begin, end)
    if origin < end:
        touch(caches.rule, caches.store, np.int64(caches.hop_slot[origin]))
    return origin


@step
def pass_by(caches: Caches, hop: int, origin: int) -> None:
    """A response from `origin` reaches the node of `hop`."""
    slot = np.int64(caches.hop_slot[hop])
    if not caches.store.held[slot] and is_offered(caches.limit, caches.probability, caches.store.dice, hop, origin):
        admit(caches.rule, caches.store, slot)


@kernel
def _serve(caches: Caches, path_start: Ints, path: Ints, depth: Ints) -> None:
    for at in range(len(path)):
        begin = path_start[path[at]]
        origin = look_up(caches, begin, path_start[path[at] + 1])
        depth[at] = origin - begin
        for hop in range(origin - 1, begin - 1, -1):
            pass_by(caches, hop, origin)
