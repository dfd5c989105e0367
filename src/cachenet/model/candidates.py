"""Up to k cheapest loop-free paths from a requester to any of its item's servers.

Yen's algorithm. Each search for a detour is guided by the exact distance to the servers, so it visits few nodes.
Rows are taken one set of servers at a time, and so no table of all node pairs is needed.
"""

from __future__ import annotations

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets, pair_keys, select
from cachenet.kernels import kernel
from cachenet.model.scenario import Items, Paths, Scenario

MOST_PATHS = 1000
TIE = 1e-12  # a path at exactly the stretch counts, however its costs add up


class Graph(NamedTuple):
    """A request leaves a node against the direction of the links that deliver to it."""

    link_start: Ints  # offsets into `inward`, by node
    inward: Ints
    source: Ints  # by link
    cost: Floats


class Scratch(NamedTuple):
    spent: Floats  # by node; infinite between searches, and negative where a search may not go
    via: Ints  # by node: the link by which the search came
    before: Ints  # by node: the node from which it came
    is_barred: Bools  # by link
    is_server: Bools  # by node


class Requesters(NamedTuple):
    node: Ints
    cheapest_path: Ints
    hop_start: Ints  # offsets into `link`, by path
    link: Ints


def with_candidates(scenario: Scenario, max_paths: int, stretch: float) -> Scenario:
    """Give each row whose path was not given its candidates, cheapest first. The first stays as it was."""
    paths, demand = scenario.paths, scenario.demand
    rows = np.flatnonzero(~paths.given)
    if not len(rows):
        return scenario
    keys = pair_keys(_server_sets(scenario.items)[demand.item[rows]], demand.node[rows])
    distinct, leader, pair = np.unique(keys, return_index=True, return_inverse=True)
    counts, lengths, link = _search(scenario, rows[leader], distinct >> 32, max_paths, stretch)
    # Put the new lists of paths after the old ones, and pick each row's from among them all.
    chosen = np.arange(len(demand))
    chosen[rows] = len(demand) + pair
    row_start, path = select(offsets(np.concatenate((np.diff(paths.row_start), counts))), chosen)
    hop_start, hops = select(offsets(np.concatenate((np.diff(paths.hop_start), lengths))), path)
    return replace(scenario, paths=Paths(row_start, hop_start, np.concatenate((paths.link, link))[hops], paths.given))


def _server_sets(items: Items) -> Ints:
    """By item: a number that it shares with the items that have the same servers."""
    number = items.server[items.server_start[:-1]].astype(np.int64)
    known: dict[bytes, int] = {}
    first_free = int(items.server.max()) + 1
    for item in np.flatnonzero(np.diff(items.server_start) > 1).tolist():
        servers = items.server[items.server_start[item] : items.server_start[item + 1]]
        number[item] = known.setdefault(servers.tobytes(), first_free + len(known))
    return number


def _search(scenario: Scenario, rows: Ints, group: Ints, max_paths: int, stretch: float) -> tuple[Ints, Ints, Ints]:
    """For rows sorted by set of servers: how many paths each has, the paths' lengths, and their links."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    nodes, links, items, paths = len(scenario.nodes), scenario.links, scenario.items, scenario.paths
    matrix = csr_array((links.cost, (links.source, links.target)), shape=(nodes, nodes))
    source = links.source.astype(np.int64)
    graph = Graph(offsets(np.bincount(links.source, minlength=nodes)), links.reverse, source, links.cost)
    by_node = np.full(nodes, np.inf), np.zeros(nodes, np.int32), np.zeros(nodes, np.int64)
    scratch = Scratch(*by_node, np.zeros(len(links), np.bool_), np.zeros(nodes, np.bool_))
    found = []
    for members in np.split(rows, np.flatnonzero(np.diff(group)) + 1):
        item = scenario.demand.item[members[0]]
        servers = items.server[items.server_start[item] : items.server_start[item + 1]]
        distance = dijkstra(matrix, indices=servers, min_only=True)
        scratch.is_server[servers] = True
        node = scenario.demand.node[members].astype(np.int64)
        requesters = Requesters(node, paths.row_start[members], paths.hop_start, paths.link)
        found.append(_for_requesters(graph, scratch, distance, requesters, int(max_paths), float(stretch)))
        scratch.is_server[servers] = False
    counts, lengths, link = (np.concatenate([np.array(part[at], np.int32) for part in found]) for at in range(3))
    return counts, lengths, link


@kernel
def _for_requesters(
    graph: Graph, scratch: Scratch, distance: Floats, requesters: Requesters, max_paths: int, stretch: float
) -> tuple[list[int], list[int], list[int]]:
    requester, first_path, hop_start, link = requesters
    counts, lengths, links = [0][:0], [0][:0], [0][:0]
    for at in range(len(requester)):
        cheapest = link[hop_start[first_path[at]] : hop_start[first_path[at] + 1]]
        limit = stretch * distance[requester[at]] * (1 + TIE)
        paths = _cheapest_few(graph, scratch, distance, requester[at], cheapest, max_paths, limit)
        counts.append(len(paths))
        for path in paths:
            lengths.append(len(path))
            for crossed in path:
                links.append(crossed)
    return counts, lengths, links


@kernel
def _cheapest_few(
    graph: Graph, scratch: Scratch, distance: Floats, requester: int, cheapest: Ints, max_paths: int, limit: float
) -> list[Ints]:
    paths, offered = [cheapest], [cheapest]
    waiting = [(0.0, 0, 0)][:0]  # dearest first: cost, the hop at which it left its parent, and index into `offered`
    fork = 0
    while len(paths) < max_paths:
        path, node, spent = paths[-1], requester, 0.0
        is_alike = np.ones(len(paths), np.bool_)  # whether each path found so far has come the same way
        for hop in range(len(path)):
            for other in range(len(paths)):
                if is_alike[other]:
                    scratch.is_barred[paths[other][hop]] = True
            if hop >= fork:
                cost, detour = _detour(graph, scratch, distance, node, spent, limit, path[:hop])
                if len(detour):
                    place = 0
                    while place < len(waiting) and waiting[place][0] > cost:
                        place += 1
                    waiting.insert(place, (cost, hop, len(offered)))
                    offered.append(detour)
                    # Once enough paths are waiting, a dearer one has no chance, and searches can end sooner.
                    spare = len(waiting) - (max_paths - len(paths))
                    if spare >= 0:
                        limit = min(limit, waiting[spare][0] * (1 - TIE))
            for other in range(len(paths)):
                if is_alike[other]:
                    scratch.is_barred[paths[other][hop]] = False
                    is_alike[other] = paths[other][hop] == path[hop]
            scratch.spent[node] = -1.0
            node, spent = graph.source[path[hop]], spent + graph.cost[path[hop]]
        scratch.spent[requester] = np.inf
        for crossed in path:
            scratch.spent[graph.source[crossed]] = np.inf
        if not waiting:
            break
        _, fork, index = waiting.pop()
        paths.append(offered[index])
    return paths


@kernel
def _detour(
    graph: Graph, scratch: Scratch, distance: Floats, origin: int, spent: float, limit: float, stem: Ints
) -> tuple[float, Ints]:
    """A* from the end of `stem` to a server. Return the whole path and its cost; no path if all are over the limit."""
    scratch.spent[origin] = spent
    frontier, seen = [(spent + distance[origin], -spent, origin)], [origin]
    arrival = -1
    while frontier:
        _, progress, node = heapq.heappop(frontier)
        spent = -progress
        if spent > scratch.spent[node]:
            continue
        if scratch.is_server[node]:
            arrival = node
            break
        for entry in range(graph.link_start[node], graph.link_start[node + 1]):
            link = graph.inward[entry]
            upstream, total = graph.source[link], spent + graph.cost[link]
            if total < scratch.spent[upstream] and total + distance[upstream] <= limit and not scratch.is_barred[link]:
                scratch.spent[upstream], scratch.via[upstream], scratch.before[upstream] = total, link, node
                heapq.heappush(frontier, (total + distance[upstream], -total, upstream))
                seen.append(upstream)
    for node in seen:
        scratch.spent[node] = np.inf
    if arrival < 0:
        return np.inf, np.empty(0, np.int32)
    length, node = len(stem), arrival
    while node != origin:
        length, node = length + 1, scratch.before[node]
    path, node = np.empty(length, np.int32), arrival
    for hop in range(length - 1, -1, -1):
        path[hop] = stem[hop] if hop < len(stem) else scratch.via[node]
        node = scratch.before[node]
    return spent, path
