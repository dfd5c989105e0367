"""Caches that follow a schedule: at set times copies are dropped and added."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Ints, owners, pair_keys
from cachenet.model.cheapest import cheapest_paths
from cachenet.simulation.demand import Requests
from cachenet.simulation.keys import Numbering
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy
from cachenet.simulation.policies.pinned import Lifetime, Pinned


class Copies(NamedTuple):
    node: Ints
    item: Ints


class Change(NamedTuple):
    time: float
    dropped: Copies
    added: Copies

    def slots(self, network: Network) -> list[Ints]:
        """Of the dropped and the added copies. One that no request will pass has none."""
        found = (network.hops.slots_of(*copies) for copies in (self.dropped, self.added))
        return [slots[slots >= 0] for slots in found]


class Scheduled(Policy):
    def __init__(
        self,
        changes: Sequence[Change],
        push_price: float | None,
        network: Network,
        rng: np.random.Generator,
        *,
        ttl: Lifetime = None,
    ) -> None:
        """With a `push_price`, added copies are fetched at once, at that multiple of a response's cost."""
        super().__init__(network, rng)
        self.pinned, self.changes, self.push_price = Pinned.of(self.held, ttl), iter(changes), push_price
        self.options = {} if ttl is None else {"ttl": self.pinned.ttl}
        self.is_on_path = push_price is None
        # A copy without a slot can still be pushed, and serve another push.
        self.pushed, self.pushed_until = Numbering(), np.empty(0)
        self._wait()

    def _wait(self) -> None:
        self.next = next(self.changes, None)
        self.due = math.inf if self.next is None else self.next.time

    def reshuffle(self) -> None:
        change, pinned = self.next, self.pinned
        assert change is not None
        dropped, added = change.slots(self.network)
        pinned.wanted[dropped], pinned.expires[dropped], pinned.wanted[added] = False, -np.inf, True
        if self.push_price is not None:
            pinned.expires[added] = change.time + pinned.ttl
            self._push(change, self.push_price)
        self._wait()

    def _push(self, change: Change, price: float) -> None:
        """Pay for each added copy, from the nearest one upstream."""
        scenario, (node, item) = self.network.scenario, change.added
        dropped, added = (self.pushed.add(pair_keys(*copies)) for copies in change[1:])
        self.pushed_until = np.pad(self.pushed_until, (0, self.pushed.count - len(self.pushed_until)))
        self.pushed_until[dropped], self.pushed_until[added] = -np.inf, change.time + self.pinned.ttl
        hop_start, link, _ = cheapest_paths(len(scenario.nodes), scenario.links, scenario.items, node, item)
        copy = owners(hop_start)
        above = scenario.links.source[link], item[copy]
        until = np.maximum(
            np.append(self.pushed_until, -np.inf)[self.pushed.find(pair_keys(*above))],
            np.append(self.pinned.expires, -np.inf)[self.network.hops.slots_of(*above)],
        )
        passed = np.append(0, np.cumsum(until > change.time))  # the copies below each hop, on this and earlier paths
        is_crossed = passed[:-1] == passed[hop_start[copy]]
        size = scenario.items.size[item]
        self.overhead["fetches"] += len(item)
        self.overhead["fetch_cost"] += price * float((size[copy] * scenario.links.cost[link])[is_crossed].sum())
        self.filled += float(size.sum())

    def serve(self, requests: Requests, path: Ints) -> Ints:
        depth, filled = self.pinned.serve(self.network, requests, path)
        self.filled += filled
        return depth

    def preloaded(self) -> Bools | None:
        return super().preloaded() if self.is_on_path else None
