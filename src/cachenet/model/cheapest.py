"""The cheapest response path from the nearest server, without a table of all node pairs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets, owners, select
from cachenet.kernels import even_blocks, group_by, in_blocks, kernel, locate, step
from cachenet.model.scenario import Items, Links

CELLS_PER_BATCH = 2_000_000  # servers x nodes held at once


class Graph(NamedTuple):
    """The links by source, and the servers by item."""

    link_start: Ints
    link_target: Ints
    server_start: Ints
    server: Ints

    @classmethod
    def of(cls, nodes: int, links: Links, items: Items) -> Graph:
        return cls(offsets(np.bincount(links.source, minlength=nodes)), links.target, items.server_start, items.server)


class Forest(NamedTuple):
    """Trees of cheapest paths from some servers."""

    tree: Ints  # by server
    parent: Ints  # by (tree, node)
    inbound: Ints  # by (tree, node): the link from the parent, or -1 until it is needed


class Asking(NamedTuple):
    node: Ints
    item: Ints
    server: Ints


def cheapest_paths(nodes: int, links: Links, items: Items, node: Ints, item: Ints) -> tuple[Ints, Ints, Bools]:
    """For each (node, item): the offsets and links of its path, and whether a server can be reached at all."""
    graph, server = Graph.of(nodes, links, items), _nearest_servers(nodes, links, items, node, item)
    used = np.flatnonzero(np.bincount(server, minlength=nodes))
    walked, order = [(np.empty(0, np.int32), np.empty(0, np.int32))], []
    for roots, _, parent in _trees(nodes, links, used):
        asking = Asking(np.array(node, np.int32), np.array(item, np.int32), server)
        if len(roots) < len(used):
            order.append(np.flatnonzero((server >= roots[0]) & (server <= roots[-1])))
            asking = Asking(*(part[order[-1]] for part in asking))
        forest = Forest(np.searchsorted(roots, np.arange(nodes)), parent, np.full_like(parent, -1))
        walked += in_blocks(_walk, even_blocks(np.arange(len(asking.node) + 1)), asking, forest, graph)
    link, counts = map(np.concatenate, zip(*walked, strict=True))
    hop_start, reached = offsets(np.maximum(counts, 0)), counts >= 0
    if not order:
        return hop_start, link, reached
    back = np.argsort(np.concatenate(order), kind="stable")
    hop_start, positions = select(hop_start, back)
    return hop_start, link[positions], reached[back]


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
def link_into(link_start: Ints, link_target: Ints, source: int, target: int) -> int:
    """The link from source to target, or -1."""
    return locate(link_target, link_start[source], link_start[source + 1], target)


@step
def serves(server_start: Ints, server: Ints, item: int, node: int) -> bool:
    return locate(server, server_start[item], server_start[item + 1], node) >= 0


@kernel
def _walk(first: int, last: int, asking: Asking, forest: Forest, graph: Graph) -> tuple[Ints, Ints]:
    """Climb from each requester to its first server. Return the links, and each row's count of them (-1: cut off)."""
    (trees, parent, inbound), (link_start, link_target, server_start, server) = forest, graph
    counts, link = np.empty(last - first, np.int32), np.empty(8 * (last - first), np.int32)
    used, nodes = 0, parent.shape[1]
    for row in range(first, last):
        here, item, tree, begin = asking.node[row], asking.item[row], np.uint64(trees[asking.server[row]]), used
        has_mirrors = server_start[item + 1] - server_start[item] > 1
        if used + nodes > len(link):
            link = np.concatenate((link, np.empty(len(link) + nodes, np.int32)))
        while parent[tree, np.uint32(here)] >= 0 and not (has_mirrors and serves(server_start, server, item, here)):
            up = parent[tree, np.uint32(here)]
            if inbound[tree, np.uint32(here)] < 0:  # threads that race here write the same
                inbound[tree, here] = link_into(link_start, link_target, up, here)
            link[np.uint64(used)] = inbound[tree, np.uint32(here)]
            here = up
            used += 1
        counts[row - first] = used - begin if serves(server_start, server, item, here) else -1
    return link[:used].copy(), counts
