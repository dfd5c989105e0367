"""What a replication decides. Left as it is here, it offers an item to every cache that the response passes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import step
from cachenet.simulation.network import Network


class Offers(NamedTuple):
    limit: Ints  # as from `Replication.limits`
    probability: float


@dataclass(eq=False)
class Replication:
    """Most need only their own `limits`. Its steps call no others, since Python runs them for a user's rule."""

    network: Network  # one that leaves the requests' paths puts its own here
    probability: float = 1.0

    is_on_path = True
    redirect: ClassVar[Any] = None  # a step `(tables, copies, path, now)` that gives a request another path

    def limits(self) -> Ints:
        """By hop: its node is offered the item if the response starts at this hop or a nearer one. -1 is never."""
        hops, caching = self.network.hops, self.caching_hops()
        limit = np.full(len(hops), -1, np.int64)
        limit[caching] = hops.path_start[hops.hop_path[caching] + 1]
        return limit

    def caching_hops(self) -> Ints:
        hops = self.network.hops
        return np.flatnonzero(self.network.scenario.nodes.cache[hops.slot_node[hops.hop_slot]] > 0)

    def neighbours(self) -> tuple[Ints, Ints]:
        """Pairs of hops: a cache, and the next cache up its path."""
        caching = self.caching_hops()
        follows = np.diff(self.network.hops.hop_path[caching]) == 0
        return caching[:-1][follows], caching[1:][follows]

    def tables(self) -> Any:
        """What the steps read: a named tuple of numbers and flat arrays."""
        return Offers(self.limits(), self.probability)

    @staticmethod
    @step
    def chance(tables: Any, hop: int, origin: int) -> float:
        """The probability that a response from the hop `origin` is offered to the node of `hop`."""
        return tables.probability if origin <= tables.limit[hop] else 0.0

    def routing(self, usable: Bools) -> Floats:
        """By path: the share of its row's requests that `redirect` sends there, with these contents."""
        return self.network.path_share
