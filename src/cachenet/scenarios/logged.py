"""The scenario and the tables that a log's requests make."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl

from cachenet.arrays import Floats
from cachenet.errors import InputError, check_number, note, quote
from cachenet.io.delimited import guarded
from cachenet.io.logs.hierarchy import echoes
from cachenet.io.logs.ranges import objects_of
from cachenet.io.logs.requests import Requests, looked_up
from cachenet.io.logs.sites import NodeNames
from cachenet.io.provenance import rest_of
from cachenet.io.scenarios import plain_numbers
from cachenet.io.tables import write_table
from cachenet.model.from_python import scenario_from_graph
from cachenet.model.paths import paths_of
from cachenet.model.scenario import Demand, Items, Scenario
from cachenet.model.table import Table, index_in
from cachenet.units import quantity, split_unit

Size = float | str
Caches = dict[str, tuple[float, str]]  # by node: an amount, and whether it is a `share`, `bytes` or a bare `number`
OTHER_NODES = "*"
_ECHO_ROWS = 300_000


def cache_sizes(cache: Size | Mapping[str, Size], nodes: NodeNames) -> Caches:
    sizes = {}
    for name, size in (cache if isinstance(cache, Mapping) else {OTHER_NODES: cache}).items():
        node = name if name == OTHER_NODES else nodes.names[nodes.require(name, "cache")]
        parts = split_unit(size)
        if parts and parts[1] == "%":
            check_number("a cache's percentage of the catalog", parts[0], 0, 100)
            sizes[node] = parts[0] / 100, "share"
        else:
            sizes[node] = quantity(size, "size", "the cache"), "bytes" if parts and parts[1] else "number"
    return sizes


def _cache_size(amount: float, kind: str, sizes: Floats, in_bytes: bool) -> float:
    if kind == "bytes" and not in_bytes:
        raise InputError("the items have no sizes, so give the cache as a number of items or a share such as 5%")
    size = math.floor(round(amount * sizes.sum(), 6)) if kind == "share" else amount
    if amount and size < np.median(sizes):
        hint = "; a bare number is in bytes, unless --ignore-sizes is given" if in_bytes and kind == "number" else ""
        note(f"a cache of {size:g} is smaller than most items{hint}")
    return size


def scenario_of(
    requests: Requests, names: list[str], graph: nx.DiGraph, origins: list[str], caches: Caches
) -> Scenario:
    """`names` are those of the requests' nodes. Items and demand are made as arrays, since they are already checked."""
    in_bytes = requests.item_size is not None
    sizes = np.ones(len(requests.item_name)) if requests.item_size is None else requests.item_size
    if not in_bytes and [link.pop("bandwidth") for *_, link in graph.edges(data=True) if "bandwidth" in link]:
        note("the links' bandwidths are left out, because the items have no sizes in bytes")
    size_of = {given: _cache_size(*given, sizes, in_bytes) for given in dict.fromkeys(caches.values())}
    cache = {node: size_of[given] for node in graph if (given := caches.get(node, caches.get(OTHER_NODES)))}
    network = scenario_from_graph(graph, [("any", name) for name in origins], [(origins[0], "any", 1)], cache=cache)

    item_name = content_name = requests.item_name.to_list()
    content, servers = np.arange(len(sizes), dtype=np.int32), network.items.server
    if (objects := objects_of(requests.item_name)) is not requests.item_name:
        content_name = objects.unique(maintain_order=True).to_list()
        content = index_in(objects, content_name)
    server_start = np.arange(len(sizes) + 1) * len(servers)
    items = Items(item_name, sizes, server_start, np.tile(servers, len(sizes)), content, content_name)

    pairs = requests.planned
    if (seconds := pairs.last - pairs.first) < 1e-9:
        note("the requests all have the same time, so they are taken to span one second")
        seconds = 1.0
    node, row = (
        index_in(pl.Series(names), network.nodes.name)[pairs.key & 0xFFFFFFFF],
        np.arange(len(pairs.key), dtype=np.int32),
    )
    demand = Demand(node, (pairs.key >> 32).astype(np.int32), pairs.count / seconds, row)
    paths = paths_of(
        Table("demand", pl.DataFrame({"rate": demand.rate}), row), network.nodes, network.links, items, demand
    )
    return replace(network, items=items, demand=demand, paths=paths)


def warn_of_echoes(requests: Requests, names: list[str], graph: nx.DiGraph, origins: list[str]) -> None:
    number = {name: node for node, name in enumerate(names)}
    ways = nx.multi_source_dijkstra_path(graph, set(origins), weight="cost")
    parent = {number[name]: number[way[-2]] for name, way in ways.items() if way[1:]}
    for node, near, shared in echoes(requests.parts.scan().head(_ECHO_ROWS).collect(), parent)[:3]:
        note(
            f"the log of {quote(names[node])} seems to repeat the misses of its child caches, which then count twice: "
            f"for {near:,} of {shared:,} items, its first request coincides with theirs. Leave that log out, or log a "
            "field that marks forwarded requests and give it with --column child=NAME"
        )


def naming(items: pl.Series) -> str:
    """What all the items' names are."""
    forms = {"path": "^/", "url": "^[A-Za-z]+://", "host_and_path": r"^(?:[\w.-]+|\[[0-9A-Fa-f:]+\])(?::[0-9]+)?/"}
    return next((name for name, form in forms.items() if items.str.contains(form).all()), "other")


def write_requests(requests: Requests, names: list[str], path: Path) -> None:
    columns = [pl.col("time"), looked_up("node", pl.Series(names)), looked_up("item", requests.item_name)]
    if requests.item_size is not None:
        columns.append(pl.col("size").cast(pl.Int64 if requests.has_whole_sizes else pl.Float64))
    write_table(requests.parts.scan().select(columns), path)
    if requests.rest is not None:
        write_table(requests.rest, rest_of(path))


def write_holdout(requests: Requests, names: list[str], path: Path) -> None:
    """The requests that are not planned on, each of its item's size, with time counted from the first of them."""
    later, start = requests.held_out(), requests.first_held_out()
    size = plain_numbers(np.ones(len(requests.item_name)) if requests.item_size is None else requests.item_size)
    columns = [pl.Series(names), requests.item_name]
    is_csv = path.suffix == ".csv"
    (nodes, items), needs_quotes = guarded(columns) if is_csv else (columns, False)
    table = later.select(
        (pl.col("time") - start).round(6),
        looked_up("node", nodes),
        looked_up("item", items),
        size=looked_up("item", size),
    )
    write_table(table, path, quoted=needs_quotes)
