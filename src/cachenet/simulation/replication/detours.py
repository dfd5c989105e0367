"""Paths that leave a request's own. They become further candidates of its row, so costs, loads and queues follow."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets, select, totals
from cachenet.model.cheapest import cheapest_paths
from cachenet.model.scenario import Items, Paths, Scenario
from cachenet.simulation.network import Network

DETOUR = 1  # among a row's candidates, its own path comes first, and then the one that its requests start on


class Ways(NamedTuple):
    """Lists of the links that a response crosses, nearest the requester first."""

    start: Ints
    link: Ints

    def pick(self, which: Ints) -> Ways:
        start, chosen = select(self.start, which)
        return Ways(start, self.link[chosen])

    def then(self, other: Ways) -> Ways:
        return Ways(np.append(self.start, self.start[-1] + other.start[1:]), np.append(self.link, other.link))

    def cost(self, scenario: Scenario) -> Floats:
        count = len(self.start) - 1
        return totals(np.repeat(np.arange(count), np.diff(self.start)), scenario.links.cost[self.link], count)


def to_servers(scenario: Scenario, node: Ints) -> Ways:
    """For each demand row: the cheapest way from this node to a server of the row's item."""
    return Ways(*cheapest_paths(len(scenario.nodes), scenario.links, scenario.items, node, scenario.demand.item)[:2])


def between(scenario: Scenario, requester: Ints, holder: Ints) -> tuple[Ways, Bools]:
    """For each pair of nodes: the cheapest way, and whether there is one."""
    names, each = scenario.nodes.name, np.arange(len(scenario.nodes), dtype=np.int32)
    selves = Items(names, np.ones(len(names)), np.arange(len(names) + 1), each, each, names)
    start, link, reached = cheapest_paths(len(names), scenario.links, selves, requester, holder)
    return Ways(start, link), reached


def with_detours(network: Network, count: Ints, ways: Ways) -> Network:
    """Give each row its `count` of these ways. Its own path stays, unused, since gains are measured against it."""
    scenario, rows = network.scenario, np.arange(len(count))
    own = Ways(scenario.paths.hop_start, scenario.paths.link).pick(scenario.paths.row_start[:-1])
    order = np.insert(np.arange(count.sum()) + len(rows), offsets(count)[:-1], rows)
    paths = Paths(offsets(count + 1), *own.then(ways).pick(order), np.ones(len(rows), np.bool_))
    # With shares of 1, a request starts on the first of the ways, and the others count as open to it.
    shares, ends_at_cache = (order >= len(rows)).astype(float), np.zeros(len(order), np.bool_)
    return replace(network, scenario=replace(scenario, paths=paths), path_shares=shares, ends_at_cache=ends_at_cache)
