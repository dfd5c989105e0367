"""Leave a copy in every cache that the response passes."""

from __future__ import annotations

import numpy as np

from cachenet.simulation.replication.base import Offers, Replication


class Everywhere(Replication):
    def tables(self) -> Offers:
        return Offers(np.empty(0, np.int64), 1.0)
