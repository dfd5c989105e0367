"""The ways in which a request can be served: the prefixes of its paths that end at a cache or a server.

A row's prefixes form a tree, whose root is the requester itself. A stop is a row together with one of its slots;
several prefixes can end at the same stop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import kernel, step
from cachenet.solvers.routing.network import Network, Routes

SERVED = -1  # in place of a stop: a server or a kept item ends the prefix
PASSED = -2  # in place of a stop: the node cannot hold the item


class Prefixes(NamedTuple):
    row_start: Ints  # offsets of prefixes, by row; a row that moves nothing has none
    parent: Ints  # counted from the row's root, and before its children
    link: Ints  # the one that the prefix adds to its parent
    stop: Ints
    cost: Floats  # of serving the whole row in this way
    stop_start: Ints  # offsets of stops, by row
    stop_slot: Ints
    traffic: Floats  # by row
    widest: int  # the most prefixes of any row


def index_prefixes(network: Network) -> Prefixes:
    hops, problem, rows = network.hops, network.problem, len(network.traffic)
    most = len(hops) + rows
    parent, link, stop, stop_slot = (np.zeros(most, np.int32) for _ in range(4))
    row_start, stop_start, cost = np.zeros(rows + 1, np.int64), np.zeros(rows + 1, np.int64), np.zeros(most)
    tree = Prefixes(row_start, parent, link, stop, cost, stop_start, stop_slot, network.traffic, 0)
    _grow(tree, network.routes(network.costs.price), problem.caches.free, problem.kept, np.full(len(problem.kept), -1))
    used, widest = slice(row_start[-1]), int(np.diff(row_start).max(initial=1))
    by_prefix = parent[used], link[used], stop[used], cost[used]
    return Prefixes(row_start, *by_prefix, stop_start, stop_slot[: stop_start[-1]], network.traffic, widest)


@kernel
def _grow(tree: Prefixes, routes: Routes, free: Bools, kept: Floats, stop_of: Ints) -> None:
    row_start, _, path_start, hop_slot, hop_link, price = routes
    count, stops = 0, 0
    for row in range(len(row_start) - 1):
        root = count
        for path in range(row_start[row], row_start[row + 1]):
            begin, end = path_start[path], path_start[path + 1]
            if begin == end or tree.traffic[row] == 0:
                break
            prefix = root
            for hop in range(begin, end + 1):  # the prefix that ends just before this hop
                if hop > begin:
                    parent, prefix = prefix, prefix + 1
                    while prefix < count and (
                        tree.link[prefix] != hop_link[hop - 1] or tree.parent[prefix] != parent - root
                    ):
                        prefix += 1
                    if prefix == count:
                        tree.parent[prefix], tree.link[prefix] = parent - root, hop_link[hop - 1]
                        tree.cost[prefix] = tree.cost[parent] + price[hop - 1]
                count = max(count, prefix + 1)
                if hop == end or kept[hop_slot[hop]] > 0:
                    tree.stop[prefix] = SERVED
                    break
                slot = hop_slot[hop]
                if free[slot] and stop_of[slot] < tree.stop_start[row]:
                    stop_of[slot], tree.stop_slot[stops] = stops, slot
                    stops += 1
                tree.stop[prefix] = stop_of[slot] if free[slot] else PASSED
        tree.row_start[row + 1], tree.stop_start[row + 1] = count, stops


@step
def charges(tree: Prefixes, row: int, link_price: Floats, charge: Floats) -> None:
    """For each prefix of a row, from its root: what the row's traffic pays on its links."""
    root = tree.row_start[row]
    charge[0] = 0.0
    for prefix in range(root + 1, tree.row_start[row + 1]):
        charge[prefix - root] = charge[tree.parent[prefix]] + tree.traffic[row] * link_price[tree.link[prefix]]
