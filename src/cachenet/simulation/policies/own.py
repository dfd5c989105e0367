"""A user's policy: a Python class, of which each cache gets one instance. The contents stay in our hands."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Ints
from cachenet.errors import InputError, quote
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy
from cachenet.simulation.policies.replication import offer_limits, replication_options


class Message(NamedTuple):
    """What a cache learns from a request that it serves, or from a response that passes it."""

    time: float
    item: str
    size: float
    cost: float  # of the way from the nearest copy upstream to this node
    hops: int  # the links on that way


class Cache:
    """One node's contents, as its policy sees them. Iteration goes from the oldest item to the newest."""

    def __init__(self, node: str, capacity: float, slack: float, held: np.ndarray, rng: np.random.Generator) -> None:
        self.node, self.capacity, self.rng = node, capacity, rng
        self._room, self._used, self._held = capacity * slack, 0.0, held
        self._items: dict[str, tuple[int, float]] = {}
        self._passing: tuple[str, int, float] | None = None

    def __contains__(self, item: str) -> bool:
        return item in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    @property
    def free(self) -> float:
        return self._room - self._used

    def add(self, item: str) -> None:
        if self._passing is None or self._passing[0] != item or item in self._items:
            raise InputError(f"the policy at {quote(self.node)} adds {quote(item)}, which is not the item passing by")
        _, slot, size = self._passing
        if size > self.free:
            raise InputError(
                f"the policy at {quote(self.node)} adds {quote(item)} of size {size:g}, but only "
                f"{self.capacity - self._used:g} is free; remove items first"
            )
        self._items[item], self._held[slot] = (slot, size), True
        self._used += size

    def remove(self, item: str) -> None:
        if item not in self._items:
            raise InputError(f"the policy at {quote(self.node)} removes {quote(item)}, which it does not hold")
        slot, size = self._items.pop(item)
        self._held[slot] = False
        self._used = self._used - size if self._items else 0.0


class Own(Policy):
    def __init__(
        self,
        kind: type,
        network: Network,
        rng: np.random.Generator,
        /,
        *,
        replication: str | None = None,
        probability: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(network, rng)
        if not callable(getattr(kind, "on_response", None)):
            raise InputError(f"the policy {kind.__name__} has no method on_response(self, message)")
        try:
            inspect.signature(kind).bind(None, **options)
        except TypeError as error:
            raise InputError(
                f"the policy {kind.__name__} cannot be made from a cache and its options: {error}"
            ) from None
        self.options = replication_options(replication, probability)
        self.options |= {name: _plain(value) for name, value in options.items()}
        nodes, hops = network.scenario.nodes, network.hops
        self.caches = {
            node: Cache(nodes.name[node], float(nodes.cache[node]), network.slack, self.held, rng.spawn(1)[0])
            for node in np.flatnonzero(nodes.cache > 0).tolist()
        }
        self.rules = {node: kind(cache, **options) for node, cache in self.caches.items()}
        limit = np.where(network.fits[hops.hop_slot], offer_limits(network, self.options["replication"]), -1)
        # A memoryview hands out Python numbers, several times faster than an array does.
        tables = hops.path_start, hops.hop_slot, hops.slot_node, hops.slot_item, network.slot_size, network.hop_cost
        self.tables: list[Any] = [table.data for table in (*tables, limit, self.held)]

    def serve(self, requests: Requests, path: Ints) -> Ints:
        path_start, hop_slot, slot_node, slot_item, slot_size, hop_cost, limit, held = self.tables
        names, probability = self.network.scenario.items.name, self.options.get("probability", 1)
        depth = []
        for time, route in zip(requests.time.tolist(), path.tolist(), strict=True):
            begin, end = path_start[route], path_start[route + 1]
            origin = begin
            while origin < end and not held[hop_slot[origin]]:
                origin += 1
            depth.append(origin - begin)
            if begin == end:
                continue
            item, size = names[slot_item[hop_slot[begin]]], slot_size[hop_slot[begin]]
            if origin < end and (on_hit := getattr(self.rules[slot_node[hop_slot[origin]]], "on_hit", None)):
                copy = next((hop for hop in range(origin + 1, end) if held[hop_slot[hop]]), end)
                on_hit(Message(time, item, size, sum(hop_cost[origin:copy]), copy - origin))
            paid = 0.0
            for hop in range(origin - 1, begin - 1, -1):
                paid += hop_cost[hop]
                if origin <= limit[hop] and (probability == 1 or self.rng.random() < probability):
                    node = slot_node[hop_slot[hop]]
                    self.caches[node]._passing = item, hop_slot[hop], size
                    self.rules[node].on_response(Message(time, item, size, paid, origin - hop))
                    self.caches[node]._passing = None
        return np.array(depth, np.int32)


def _plain(value: Any) -> Any:
    """An option as a saved run can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    is_plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_plain else repr(value)
