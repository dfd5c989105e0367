"""The cheapest response path from the nearest server, without a table of all node pairs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets, owners, select
from cachenet.kernels import group_by, kernel
from cachenet.model.scenario import Items, Links

CELLS_PER_BATCH = 2_000_000  # servers x nodes held at once


def cheapest_paths(nodes: int, links: Links, items: Items, node: Ints, item: Ints) -> tuple[Ints, Ints, Bools]:
    """For each (node, item): the offsets and links of its path, and whether a server can be reached at all."""
    server = _nearest_servers(nodes, links, items, node, item)
    start, order = group_by(server, nodes)
    link_start = offsets(np.bincount(links.source, minlength=nodes))
    counts = np.zeros(len(node), np.int64)
    pieces = [np.empty(0, np.int32)]
    for roots, _, parent in _trees(nodes, links, np.flatnonzero(np.diff(start))):
        rows = order[start[roots[0]] : start[roots[-1] + 1]]
        tree = np.searchsorted(roots, server[rows])
        walk = (rows, tree, parent, node, item, link_start, links.target, items.server_start, items.server, counts)
        pieces.append(np.empty(_walk(*walk, pieces[0]), np.int32))
        _walk(*walk, pieces[-1])
    reached = counts >= 0
    counts[~reached] = 0
    link = np.empty(counts.sum(), np.int32)
    hop_start = offsets(counts)
    _restore_order(order, hop_start, np.concatenate(pieces), link)
    return hop_start, link, reached


def _trees(nodes: int, links: Links, roots: Ints) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Yield batches of roots, with the cost from each to every node and each node's parent."""
    if not len(roots):
        return
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    graph = csr_array((links.cost, (links.source, links.target)), shape=(nodes, nodes))
    batch = max(1, CELLS_PER_BATCH // nodes)
    for first in range(0, len(roots), batch):
        chosen = roots[first : first + batch]
        cost, parent = dijkstra(graph, indices=chosen, return_predecessors=True)
        yield chosen, cost, parent


def _nearest_servers(nodes: int, links: Links, items: Items, node: Ints, item: Ints) -> Ints:
    nearest = items.server[items.server_start[item]]
    mirrored = np.flatnonzero(np.diff(items.server_start)[item] > 1)
    if not len(mirrored):
        return nearest
    row_start, rows = group_by(item[mirrored], len(items))
    entry_start, entries = group_by(items.server, nodes)
    served = owners(items.server_start)[entries]
    least = np.full(len(node), np.inf)
    useful = np.unique(items.server[np.diff(row_start)[owners(items.server_start)] > 0])
    for roots, cost, _ in _trees(nodes, links, useful):
        for root, distance in zip(roots, cost, strict=True):
            asking = mirrored[rows[select(row_start, served[entry_start[root] : entry_start[root + 1]])[1]]]
            closer = asking[distance[node[asking]] < least[asking]]
            least[closer], nearest[closer] = distance[node[closer]], root
    return nearest


@kernel
def _locate(values: Ints, begin: int, end: int, wanted: int) -> int:
    stop = end
    while begin < end:
        middle = (begin + end) // 2
        if values[middle] < wanted:
            begin = middle + 1
        else:
            end = middle
    return begin if begin < stop and values[begin] == wanted else -1


@kernel
def link_into(link_start: Ints, link_target: Ints, source: int, target: int) -> int:
    """The link from source to target, or -1."""
    return _locate(link_target, link_start[source], link_start[source + 1], target)


@kernel
def serves(server_start: Ints, server: Ints, item: int, node: int) -> bool:
    return _locate(server, server_start[item], server_start[item + 1], node) >= 0


@kernel
def _walk(
    rows: Ints, tree: Ints, parent: Ints, node: Ints, item: Ints, link_start: Ints, link_target: Ints,
    server_start: Ints, server: Ints, counts: Ints, link: Ints,
) -> int:  # fmt: skip
    """Climb from each requester to its first server, counting hops (-1 if cut off). Write links if there is room."""
    used = 0
    for position in range(len(rows)):
        row = rows[position]
        here, counts[row] = node[row], 0
        while not serves(server_start, server, item[row], here):
            upstream = parent[tree[position], here]
            if upstream < 0:
                counts[row] = -1
                break
            if len(link):
                link[used] = link_into(link_start, link_target, upstream, here)
            used += 1
            counts[row] += 1
            here = upstream
    return used


@kernel
def _restore_order(order: Ints, hop_start: Ints, by_server: Ints, link: Ints) -> None:
    used = 0
    for row in order:
        for hop in range(hop_start[row], hop_start[row + 1]):
            link[hop] = by_server[used]
            used += 1
