"""Each demand row's paths: those that the table gives, checked, or else the cheapest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from cachenet.arrays import Ints, offsets, owners, select
from cachenet.errors import near_match, quote
from cachenet.kernels import kernel
from cachenet.model.cheapest import Graph, cheapest_paths, link_into, serves
from cachenet.model.scenario import Demand, Items, Links, Nodes, Paths
from cachenet.model.table import Table, index_in

FINE, UNKNOWN_NODE, WRONG_START, LOOP, NO_LINK, NO_SERVER = range(6)


class Spelled(NamedTuple):
    """Paths as the demand table gives them."""

    spelling: Ints  # by path
    step_start: Ints  # offsets of steps, by spelling
    step_node: Ints
    requester: Ints  # by path
    item: Ints


def paths_of(table: Table, nodes: Nodes, links: Links, items: Items, demand: Demand) -> Paths:
    text = table.text("path", required=False)
    given = text.is_not_null().to_numpy(writable=True)
    parts = []
    if given.any():
        parts.append(_given_paths(table, text, nodes, links, items, demand))
    if not given.all() or not len(given):
        rows = np.flatnonzero(~given)
        hop_start, link, reached = cheapest_paths(len(nodes), links, items, demand.node[rows], demand.item[rows])
        unreachable = np.zeros(len(given), np.bool_)
        unreachable[rows] = ~reached
        table.reject(
            unreachable,
            lambda row: (
                f"no server of item {quote(items.name[demand.item[row]])} "
                f"can be reached from node {quote(nodes.name[demand.node[row]])}"
            ),
        )
        parts.append((rows, hop_start, link))
    path_row, hop_start, link = parts[0]
    if len(parts) == 2:
        path_row = np.concatenate([part[0] for part in parts])
        both = offsets(np.concatenate([np.diff(part[1]) for part in parts]))
        hop_start, positions = select(both, np.argsort(path_row, kind="stable"))
        link = np.concatenate([part[2] for part in parts])[positions]
    return Paths(offsets(np.bincount(path_row, minlength=len(given))), hop_start, link, given)


def _given_paths(
    table: Table, text: pl.Series, nodes: Nodes, links: Links, items: Items, demand: Demand
) -> tuple[Ints, Ints, Ints]:
    """Return each path's row, the paths' offsets, and their links."""
    candidates = text.drop_nulls().str.split("|")
    path_row = np.repeat(np.flatnonzero(text.is_not_null().to_numpy()), candidates.list.len().to_numpy())
    spelled = candidates.explode()
    # Many rows share a path, so each distinct one is parsed once.
    distinct = spelled.unique(maintain_order=True)
    spelling = index_in(spelled, distinct)  # type: ignore[arg-type]
    steps = distinct.str.split(">")
    step_start = offsets(steps.list.len().to_numpy())
    step_name = steps.explode().str.strip_chars()
    step_node = index_in(step_name, nodes.name)

    counts = np.diff(step_start)[spelling] - 1
    link = np.empty(counts.sum(), np.int32)
    spelled_paths = Spelled(spelling, step_start, step_node, demand.node[path_row], demand.item[path_row])
    path, fault, step = _follow(spelled_paths, Graph.of(len(nodes), links, items), counts, link)
    if fault != FINE:
        row, here = int(path_row[path]), step_name[int(step)]
        causes = {
            UNKNOWN_NODE: f"has the unknown node {quote(here)}{near_match(here, nodes.name)}",
            WRONG_START: f"must start at the requesting node {quote(nodes.name[demand.node[row]])}",
            LOOP: f"loops: it visits {quote(here)} twice",
            NO_LINK: f"skips a link: none joins {quote(step_name[max(int(step) - 1, 0)])} and {quote(here)}",
            NO_SERVER: f"ends at {quote(here)}, which is not a server of item {quote(items.name[demand.item[row]])}",
        }
        table.fail(row, f"the path {quote(spelled[int(path)])} {causes[fault]}")
    hop_start = offsets(counts)
    return path_row, hop_start, link[: hop_start[-1]]


@kernel
def _follow(paths: Spelled, graph: Graph, counts: Ints, link: Ints) -> tuple[int, int, int]:
    """Write each path's links up to its first server. Return the first (path, fault, step) that is wrong."""
    (spelling, step_start, step_node, requester, item), (link_start, link_target, server_start, server) = paths, graph
    visited = np.full(len(link_start), -1)
    used = 0
    for path in range(len(spelling)):
        begin, end = step_start[spelling[path]], step_start[spelling[path] + 1]
        arrived = False
        for step in range(begin, end):
            node = step_node[step]
            if node < 0:
                return path, UNKNOWN_NODE, step
            if step == begin and node != requester[path]:
                return path, WRONG_START, step
            if visited[node] == path:
                return path, LOOP, step
            visited[node] = path
            if step > begin:
                crossed = link_into(link_start, link_target, node, step_node[step - 1])
                if crossed < 0:
                    return path, NO_LINK, step
                if not arrived:
                    link[used] = crossed
                    used += 1
            if not arrived and serves(server_start, server, item[path], node):
                arrived = True
                counts[path] = step - begin
        if not arrived:
            return path, NO_SERVER, end - 1
    return 0, FINE, 0


def spell_paths(nodes: Nodes, links: Links, demand: Demand, paths: Paths) -> pl.Series:
    """Each row's paths as the demand table writes them: `a>b>c|a>d>c`."""
    names = pl.Series(nodes.name, dtype=pl.String)
    path_row = owners(paths.row_start)
    step_node = np.insert(links.source[paths.link], paths.hop_start[:-1], demand.node[path_row])
    steps = pl.DataFrame({"path": owners(paths.hop_start + np.arange(len(paths) + 1)), "name": names[step_node]})
    spelled = steps.group_by("path", maintain_order=True).agg(pl.col("name").str.join(">"))
    by_row = spelled.with_columns(row=pl.Series(path_row)).group_by("row", maintain_order=True)
    return by_row.agg(pl.col("name").str.join("|"))["name"]
