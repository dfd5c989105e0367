"""ProbCache (Psaras, Chai and Pavlou): copies are likelier near the requester, and where much room lies below."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import step
from cachenet.simulation.replication.base import Replication

TIME_WINDOW = 10


class Chances(NamedTuple):
    weight: Floats  # by hop: the capacity from the node above it down, over the time window times its own
    below: Ints  # by hop: the caches from it down to the requester
    end: Ints  # by hop: where its path ends
    powers: Floats  # (x / c) ** c, at c * (c + 1) / 2 + x


class ProbCache(Replication):
    def tables(self) -> Chances:
        hops = self.network.hops
        capacity = self.network.scenario.nodes.cache[hops.slot_node[hops.hop_slot]]
        begin, end = hops.path_start[hops.hop_path], hops.path_start[hops.hop_path + 1]
        room, below = capacity.copy(), (capacity > 0).astype(np.int32)
        for depth in range(1, int((end - begin).max(initial=0))):
            hop = hops.path_start[:-1][np.diff(hops.path_start) > depth] + depth
            room[hop] += room[hop - 1]
            below[hop] += below[hop - 1]
        above = np.minimum(np.arange(len(hops)) + 1, end - 1)
        weight = np.divide(room[above], TIME_WINDOW * capacity, out=np.zeros(len(hops)), where=capacity > 0)
        caches, place = np.tril_indices(below.max(initial=0) + 1)
        return Chances(weight, below, end, (place / np.maximum(caches, 1)) ** caches)

    @staticmethod
    @step
    def chance(tables: Any, hop: int, origin: int) -> float:
        if tables.weight[hop] == 0:
            return 0.0
        caches = tables.below[min(origin, tables.end[hop] - 1)]  # a serving cache included
        place = tables.below[origin - 1] - tables.below[hop] + 1  # counted from the node that served
        return tables.weight[hop] * tables.powers[caches * (caches + 1) // 2 + place]
