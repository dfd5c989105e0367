"""Leave a copy in the first cache below the node that served."""

from __future__ import annotations

from cachenet.arrays import Ints
from cachenet.simulation.replication.base import Replication


class Down(Replication):
    def limits(self) -> Ints:
        limit, (lower, upper) = super().limits(), self.neighbours()
        limit[lower] = upper
        return limit
