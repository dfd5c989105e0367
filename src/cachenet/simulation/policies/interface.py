"""What a user's policy sees: its cache, the messages that reach it, and the steps of a rule."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cachenet.errors import InputError, quote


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
        self._put(item, slot, size)

    def _put(self, item: str, slot: int, size: float) -> None:
        self._items[item], self._held[slot] = (slot, size), True
        self._used += size

    def remove(self, item: str) -> None:
        if not isinstance(item, str) or item not in self._items:
            raise InputError(f"the policy at {quote(self.node)} removes {quote(item)}, which it does not hold")
        slot, size = self._items.pop(item)
        self._held[slot] = False
        self._used = self._used - size if self._items else 0.0


class EvictionRule:
    """Subclass this for an eviction rule in plain Python, and pass the class to `simulate` or `backtest`.

    Each cache gets an instance. Only `evict` is required. Replication, admission, expiry, sizes and queues work exactly
    as for a built-in rule.

    Each method takes a message with the `time`, the `item`'s name, its `size`, and the `cost` and `hops` of the way
    from the nearest copy upstream.

    Parameters
    ----------
    cache
        The node's contents. It supports `in`, `len`, iteration from the oldest item to the newest, and `remove(item)`,
        and has the attributes `capacity`, `free`, `node` and `rng`. A subclass may take its options after it.
    """

    def __init__(self, cache: Cache) -> None:
        self.cache = cache

    def on_hit(self, message: Message) -> None:
        """A request finds its item in the cache."""

    def on_miss(self, message: Message) -> None:
        """A request finds its item missing."""

    def admit(self, message: Message) -> bool:
        """Say whether to make room for the item of a passing response."""
        return True

    def evict(self, message: Message) -> str:
        """Name the item that leaves. This is asked until the newcomer fits; naming the newcomer keeps it out."""
        raise NotImplementedError

    def on_store(self, message: Message) -> None:
        """The newcomer has been stored."""
