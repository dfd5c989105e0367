"""Ideal nearest-replica routing (Rossini and Rossi): a request goes straight to the cheapest holder of its item."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets
from cachenet.errors import InputError
from cachenet.kernels import kernel, step
from cachenet.model.scenario import Scenario
from cachenet.simulation.replication.detours import DETOUR, Ways, between, to_servers, with_detours
from cachenet.simulation.replication.everywhere import Everywhere
from cachenet.simulation.visits import Copies

MOST_HOPS = 100_000_000  # each takes about 80 bytes
TIE = 1e-12  # a server wins against a cache that is nearer by rounding alone


class Search(NamedTuple):
    """Each requester has a list of caches, nearest first. A row searches those that are nearer than its server."""

    first: Ints  # by path: its row's part of the lists
    last: Ints
    way: Ints  # by entry of the lists: how many paths after the row's detour comes the one with this cache
    depth: Ints  # and the cache's place on it


@dataclass(eq=False)
class Nearest(Everywhere):
    is_on_path = False

    def __post_init__(self) -> None:
        scenario = self.network.scenario
        demand, direct = scenario.demand, to_servers(scenario, scenario.demand.node)
        reach = direct.cost(scenario) * (1 - TIE)
        first, last, first_way, count = np.zeros((4, len(demand)), np.int64)
        entries: list[tuple[int, int]] = []
        branches: list[tuple[int, ...]] = []
        by_node = np.argsort(demand.node, kind="stable")
        askers, start = np.unique(demand.node[by_node], return_index=True)
        for rows, (cost, ways) in zip(np.split(by_node, start[1:]), _nearby(scenario, askers), strict=True):
            nearer = np.searchsorted(cost, reach[rows])
            own, way = _branches(ways[: nearer.max()])
            first[rows], last[rows], first_way[rows] = len(entries), len(entries) + nearer, len(branches)
            count[rows] = np.maximum.accumulate([0, *way])[nearer]
            entries += zip(way, map(len, ways), strict=False)
            # A node is a hop only if a link leads into it, so a branch ends with one that no response crosses.
            branches += [(*links, _into_tip(scenario, links, demand.node[rows[0]])) for links in own]
        shared = Ways(offsets(np.array([*map(len, branches)], np.int64)), np.fromiter(itertools.chain(*branches), "i4"))
        if (hops := (shared.start[first_way + count] - shared.start[first_way]).sum()) > MOST_HOPS:
            raise InputError(
                f"the replication nearest would need {hops:,} hops, over its limit of {MOST_HOPS:,}; "
                "use fewer demand rows or fewer caches"
            )
        row_start = offsets(count + 1)
        which = np.arange(row_start[-1]) + np.repeat(len(demand) + first_way - 1 - row_start[:-1], count + 1)
        which[row_start[:-1]] = np.arange(len(demand))
        network = with_detours(self.network, count + 1, direct.then(shared).pick(which))
        row = network.hops.path_row
        self.network = replace(network, ends_at_cache=np.arange(len(row)) > network.first_path[row] + DETOUR)
        self.search = Search(first[row], last[row], *np.array(entries, np.uint32).reshape(-1, 2).T.copy())

    def tables(self) -> Search:
        return self.search

    @staticmethod
    @step
    def redirect(tables: Any, copies: Any, path: int, now: float) -> int:
        for entry in range(tables.first[path], tables.last[path]):
            slot = copies.hop_slot[copies.path_start[path + tables.way[entry]] + tables.depth[entry]]
            if copies.held[slot] and (len(copies.expires) == 0 or now < copies.expires[slot]):
                return path + tables.way[entry]
        return path

    def routing(self, usable: Bools) -> Floats:
        share = np.zeros(len(self.search.first))
        _route(self.search, Copies.of(self.network, usable), self.network.first_path, share)
        return share


_redirect = Nearest.redirect


@kernel
def _route(search: Search, copies: Copies, first_path: Ints, share: Floats) -> None:
    for path in first_path:
        share[_redirect(search, copies, path + DETOUR, 0.0)] = 1.0


def _nearby(scenario: Scenario, askers: Ints) -> Any:
    """For each requester: the costs and links of the ways to the caches that it can reach, nearest first."""
    caches = np.flatnonzero(scenario.nodes.cache > 0).astype(np.int32)
    ways, reached = between(scenario, np.repeat(askers, len(caches)), np.tile(caches, len(askers)))
    cost, start, link = ways.cost(scenario), ways.start.data, ways.link.data
    for at in range(len(askers)):
        pairs = at * len(caches) + np.flatnonzero(reached[at * len(caches) : (at + 1) * len(caches)])
        pairs = pairs[np.lexsort((ways.start[pairs + 1] - ways.start[pairs], cost[pairs]))]
        yield cost[pairs], [tuple(link[start[pair] : start[pair + 1]]) for pair in pairs.tolist()]


def _branches(ways: list[tuple[int, ...]]) -> tuple[list[tuple[int, ...]], list[int]]:
    """Let a way extend an earlier one that it starts with. Return the longest, and for each way its own, from 1."""
    tips: dict[tuple[int, ...], int] = {}
    numbers = []
    for way in ways:
        stem = next((way[:length] for length in range(len(way)) if way[:length] in tips), None)
        tips[way] = len(tips) + 1 if stem is None else tips.pop(stem)
        numbers.append(tips[way])
    return sorted(tips, key=tips.__getitem__), numbers


def _into_tip(scenario: Scenario, way: tuple[int, ...], requester: int) -> int:
    links = scenario.links
    return int(links.reverse[way[-1] if way else np.searchsorted(links.source, requester)])
