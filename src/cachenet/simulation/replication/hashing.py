"""Symmetric hash routing (Saino, Psaras and Pavlou): a request goes to its item's one home cache, then to a server."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachenet.arrays import Ints
from cachenet.errors import InputError, quote
from cachenet.simulation.replication.base import Replication
from cachenet.simulation.replication.detours import DETOUR, Ways, between, to_servers, with_detours


@dataclass(eq=False)
class Hashing(Replication):
    is_on_path = False

    def __post_init__(self) -> None:
        scenario = self.network.scenario
        demand, caches = scenario.demand, np.flatnonzero(scenario.nodes.cache > 0).astype(np.int32)
        if not len(caches):
            raise InputError("the replication hash needs a node with a cache")
        is_local = np.diff(to_servers(scenario, demand.node).start) == 0  # a server answers its own requests
        home = np.where(is_local, demand.node, caches[demand.item % len(caches)])
        first, reached = between(scenario, demand.node, home)
        for row in np.flatnonzero(~reached)[:1]:
            asker, cache = (quote(scenario.nodes.name[node]) for node in (demand.node[row], home[row]))
            raise InputError(f"the replication hash needs a path from {asker} to the cache {cache}, and there is none")
        in_turn = np.arange(2 * len(demand)).reshape(2, -1).T.ravel()
        legs = first.then(to_servers(scenario, home)).pick(in_turn)
        self.home_depth = np.diff(first.start)
        self.network = with_detours(self.network, np.ones(len(demand), np.int64), Ways(legs.start[::2], legs.link))

    def limits(self) -> Ints:
        hops, path = self.network.hops, self.network.first_path + DETOUR
        home, end = hops.path_start[path] + self.home_depth, hops.path_start[path + 1]
        limit = np.full(len(hops), -1, np.int64)
        limit[home[home < end]] = end[home < end]  # a home that is the item's server needs no copy
        return limit
