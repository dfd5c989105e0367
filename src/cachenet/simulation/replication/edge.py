"""Leave a copy in the cache nearest the requester."""

from __future__ import annotations

from cachenet.arrays import Ints
from cachenet.simulation.replication.base import Replication


class Edge(Replication):
    def limits(self) -> Ints:
        limit, (_, upper) = super().limits(), self.neighbours()
        limit[upper] = -1
        return limit
