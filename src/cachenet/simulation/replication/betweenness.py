"""Leave a copy in the most central cache on the way back (Chai, He, Psaras and Pavlou, "Cache Less for More")."""

from __future__ import annotations

import functools

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.model.scenario import Links
from cachenet.simulation.replication.base import Replication


class Betweenness(Replication):
    def limits(self) -> Ints:
        hops, limit, caching = self.network.hops, super().limits(), self.caching_hops()
        nodes = len(self.network.room)
        rank = np.unique(_centrality(self.network.scenario.links, nodes), return_inverse=True)[1]
        # A cache that beats all below it on its path is chosen, up to the next cache that beats it.
        path = hops.hop_path[caching].astype(np.int64)
        best = np.maximum.accumulate(path * nodes + rank[hops.slot_node[hops.hop_slot[caching]]])
        leads = np.diff(best, prepend=-1) > 0
        leaders, is_beaten = caching[leads], np.diff(path[leads]) == 0
        limit[caching[~leads]] = -1
        limit[leaders[:-1][is_beaten]] = leaders[1:][is_beaten]
        return limit


@functools.lru_cache(maxsize=1)
def _centrality(links: Links, nodes: int) -> Floats:
    """By hops, over all pairs of nodes. It is rounded, so that nodes which are equal by symmetry tie."""
    import networkx as nx

    graph = nx.empty_graph(nodes)
    graph.add_edges_from(zip(links.source.tolist(), links.target.tolist(), strict=True))
    return np.round(list(nx.betweenness_centrality(graph).values()), 12)
