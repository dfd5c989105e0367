"""Scenarios from Python objects: a NetworkX graph, plain rows or data frames."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from cachenet.errors import InputError, note
from cachenet.model.assemble import COLUMNS, assemble
from cachenet.model.scenario import Scenario
from cachenet.model.table import OTHER_NAMES, Table


def scenario_from_tables(nodes: Any, links: Any, items: Any, demand: Any) -> Scenario:
    """Make a scenario from its four tables.

    Each is a Polars or pandas data frame, or a list of rows. A row is a dict, or a tuple in column order. Optional
    columns may be left off.

    Parameters
    ----------
    nodes
        Rows of `(node, cache)`.
    links
        Rows of `(source, target, cost, bandwidth)`.
    items
        Rows of `(item, server, size)`.
    demand
        Rows of `(node, item, rate, path)`. A path is `"a>b>c"`, a list of nodes, or a list of such lists.

    Returns
    -------
    Scenario
    """
    tables = zip(COLUMNS.items(), (nodes, links, items, demand), strict=True)
    return assemble(*(as_table(name, rows, (*columns[0], *columns[1])) for (name, columns), rows in tables))


def scenario_from_graph(graph: Any, items: Any, demand: Any, *, cache: Any = None, cost: str = "cost") -> Scenario:
    """Make a scenario from a NetworkX graph.

    Parameters
    ----------
    graph
        Its nodes are named by `str(node)`. Attributes named as the tables' optional columns, such as `bandwidth`
        and `latitude`, are read too.
    items, demand
        As in `scenario_from_tables`.
    cache
        One size for every node, or a dict by node. By default it is the nodes' `cache` attribute, and a node without
        one has no cache.
    cost
        The edge attribute with the link cost.

    Returns
    -------
    Scenario
    """
    if isinstance(cache, Mapping) and (strangers := [node for node in cache if node not in graph]):
        raise InputError(f"cache: {strangers[0]!r} is not a node of the graph")
    if cost != "cost" and (bare := [edge[:2] for edge in graph.edges(data=cost) if edge[2] is None]):
        raise InputError(f"graph: the edge {bare[0]!r} has no attribute {cost!r}")

    attributes = {str(key) for *_, data in graph.edges(data=True) for key in data}
    if cost not in attributes and (alike := sorted(attributes & set(OTHER_NAMES["cost"]))):
        note(f"graph: no edge has a 'cost', so each costs 1; to use {alike[0]!r}, pass cost={alike[0]!r}")

    def cache_of(node: Any, data: dict[str, Any]) -> Any:
        if cache is None:
            return data.get("cache", 0)
        return cache.get(node, 0) if isinstance(cache, Mapping) else cache

    if cache is None and not any("cache" in data for _, data in graph.nodes(data=True)):
        raise InputError("graph: no node has a 'cache' attribute; pass cache=SIZE or a dict of sizes by node")
    nodes = [
        (str(node), cache_of(node, data), *map(data.get, COLUMNS["nodes"][1])) for node, data in graph.nodes(data=True)
    ]
    if graph.is_multigraph() and any(graph.number_of_edges(u, v) > 1 for u, v in graph.edges()):
        raise InputError("graph: it has parallel edges; merge them into one edge for each pair of nodes")
    links = [(str(u), str(v), data.get(cost), data.get("bandwidth")) for u, v, data in graph.edges(data=True) if u != v]
    return scenario_from_tables(nodes, links, items, demand)


def as_table(source: str, data: Any, columns: Sequence[str]) -> Table:
    """Wrap a data frame or rows. Messages count these rows from 0."""
    if isinstance(data, pl.DataFrame):
        frame = data
    elif hasattr(data, "columns") and hasattr(data, "isna"):
        cells = data.astype(object).where(~data.isna(), None)
        frame = _frame({str(name): cells[name].tolist() for name in data.columns})
    elif isinstance(data, str | bytes | Mapping) or not hasattr(data, "__iter__"):
        raise InputError(f"{source} must be a data frame or a list of rows, not a {type(data).__name__}")
    else:
        rows = [_named(source, number, row, columns) for number, row in enumerate(data)]
        names = dict.fromkeys(name for row in rows for name in row)
        frame = _frame({str(name): [row.get(name) for row in rows] for name in names})
    return Table(source, frame, np.arange(frame.height))


def _named(source: str, number: int, row: Any, columns: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(row, Mapping):
        return row
    if isinstance(row, str | bytes) or not hasattr(row, "__len__") or len(row) > len(columns):
        raise InputError(f"{source}, row {number}: expected a dict or a tuple of ({', '.join(columns)}), not {row!r}")
    return dict(zip(columns, row, strict=False))


def _frame(columns: dict[str, list[Any]]) -> pl.DataFrame:
    cells = {name: list(map(_path_text if name == "path" else _text, values)) for name, values in columns.items()}
    return pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))


def _text(value: Any) -> str | None:
    return None if value is None else str(value) or None


def _path_text(path: Any) -> str | None:
    if not isinstance(path, list | tuple):
        return None if isinstance(path, float) and math.isnan(path) else _text(path)
    if path and isinstance(path[0], list):
        return "|".join(">".join(map(str, candidate)) for candidate in path)
    return ">".join(map(str, path)) or None
