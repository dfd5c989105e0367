"""The cheapest response path from the nearest server, without a table of all node pairs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets, owners, select
from cachenet.kernels import even_blocks, group_by, in_blocks, kernel, step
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
        walk = (node[rows], item[rows], tree, parent, link_start, links.target, items.server_start, items.server)
        for piece, lengths in in_blocks(_walk, even_blocks(np.arange(len(rows) + 1)), *walk):
            pieces.append(piece)
            counts[rows[: len(lengths)]], rows = lengths, rows[len(lengths) :]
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


@step
def _locate(values: Ints, begin: int, end: int, wanted: int) -> int:
    stop = end
    while begin < end:
        middle = (begin + end) // 2
        if values[middle] < wanted:
            begin = middle + 1
        else:
            end = middle
    return begin if begin < stop and values[begin] == wanted else -1


@step
def link_into(link_start: Ints, link_target: Ints, source: int, target: int) -> int:
    """The link from source to target, or -1."""
    return _locate(link_target, link_start[source], link_start[source + 1], target)


@step
def serves(server_start: Ints, server: Ints, item: int, node: int) -> bool:
    return _locate(server, server_start[item], server_start[item + 1], node) >= 0


@kernel
def _walk(
    first: int, last: int, node: Ints, item: Ints, tree: Ints, parent: Ints, link_start: Ints, link_target: Ints,
    server_start: Ints, server: Ints,
) -> tuple[Ints, Ints]:  # fmt: skip
    """Climb from each requester to its first server. Return the links, and each row's count of them (-1: cut off)."""
    counts, link = np.zeros(last - first, np.int64), np.empty(8 * (last - first), np.int32)
    known_tree, inbound = np.full(parent.shape[1], -1), np.empty(parent.shape[1], np.int32)
    used = 0
    for row in range(first, last):
        here, has_mirrors = node[row], server_start[item[row] + 1] - server_start[item[row]] > 1
        if used + parent.shape[1] > len(link):
            link = np.concatenate((link, np.empty(len(link) + parent.shape[1], np.int32)))
        while parent[tree[row], here] >= 0 and not (has_mirrors and serves(server_start, server, item[row], here)):
            if known_tree[here] != tree[row]:
                known_tree[here] = tree[row]
                inbound[here] = link_into(link_start, link_target, parent[tree[row], here], here)
            link[used], here = inbound[here], parent[tree[row], here]
            used += 1
            counts[row - first] += 1
        if not serves(server_start, server, item[row], here):
            counts[row - first] = -1
    return link[:used].copy(), counts


@kernel
def _restore_order(order: Ints, hop_start: Ints, by_server: Ints, link: Ints) -> None:
    used = 0
    for row in order:
        for hop in range(hop_start[row], hop_start[row + 1]):
            link[hop] = by_server[used]
            used += 1
