"""Check the four tables and turn them into a scenario."""

from __future__ import annotations

import numpy as np
import polars as pl

from cachenet.arrays import Ints, offsets, pair_keys
from cachenet.errors import InputError, quote
from cachenet.model.paths import paths_of
from cachenet.model.scenario import Demand, Items, Links, Nodes, Scenario
from cachenet.model.table import Table, index_in

# Each table's required and optional columns.
COLUMNS = {
    "nodes": (("node", "cache"), ("service_rate", "latitude", "longitude", "min_cache", "max_cache", "storage_price")),
    "links": (("source", "target"), ("cost", "bandwidth")),
    "items": (("item", "server"), ("size", "content")),
    "demand": (("node", "item", "rate"), ("path", "request")),
}


def assemble(node_table: Table, link_table: Table, item_table: Table, demand_table: Table) -> Scenario:
    nodes = nodes_of(node_table)
    links = _links(link_table.with_columns(*COLUMNS["links"]), nodes)
    items = _items(item_table.with_columns(*COLUMNS["items"]), nodes)
    return with_demand(nodes, links, items, demand_table)


def with_demand(nodes: Nodes, links: Links, items: Items, table: Table) -> Scenario:
    """A scenario of this network and catalog, with the demand in `table`."""
    table = table.with_columns(*COLUMNS["demand"])
    node, item = table.indices("node", nodes.name, "node"), table.indices("item", items.name, "item")
    demand = Demand(node, item, table.numbers("rate"), _requests(table))
    if "request" in table:
        leader = _first_rows(demand.request)
        table.reject(
            (node != node[leader]) | (demand.rate != demand.rate[leader]),
            lambda row: f"its node or rate differs from row {table.row_number[leader[row]]}, of the same request",
        )
    return Scenario(nodes, links, items, demand, paths_of(table, nodes, links, items, demand))


def _first_rows(key: Ints) -> Ints:
    """For each row, the first row with the same key."""
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return first[inverse]


def _distinct(values: pl.Series) -> tuple[list[str], Ints]:
    """The distinct names in order of first use, and each row's index among them."""
    names = values.unique(maintain_order=True).to_list()
    return names, index_in(values, names)


def nodes_of(table: Table) -> Nodes:
    table = table.with_columns(*COLUMNS["nodes"])
    if not len(table):
        raise InputError(f"{table.source}: there are no nodes")
    names, index = _distinct(table.text("node"))
    first = _first_rows(index)
    table.reject(
        first != np.arange(len(table)),
        lambda row: f"node {quote(names[index[row]])} is already in row {table.row_number[first[row]]}",
    )
    least, most = table.numbers("min_cache", np.nan), table.numbers("max_cache", np.inf)
    table.reject(least > most, lambda row: f"min_cache {least[row]:g} is above max_cache {most[row]:g}")
    return Nodes(
        names,
        table.numbers("cache"),
        table.numbers("service_rate", np.inf),
        table.numbers("latitude", np.nan, least=-np.inf),
        table.numbers("longitude", np.nan, least=-np.inf),
        least,
        most,
        table.numbers("storage_price", np.nan),
    )


def _links(table: Table, nodes: Nodes) -> Links:
    source, target = table.indices("source", nodes.name, "node"), table.indices("target", nodes.name, "node")
    cost, bandwidth = table.numbers("cost", 1.0), table.numbers("bandwidth", np.inf)
    table.reject(source == target, lambda row: f"the link leads from {quote(nodes.name[source[row]])} to itself")
    first = _first_rows(pair_keys(source, target))
    table.reject(
        (cost != cost[first]) | (bandwidth != bandwidth[first]),
        lambda row: f"the link is already in row {table.row_number[first[row]]}, with another cost or bandwidth",
    )
    # The mirrored rows come second, so they count only where the reverse row is missing.
    source, target = np.concatenate((source, target)), np.concatenate((target, source))
    kept = np.unique(pair_keys(source, target), return_index=True)[1]
    return Links(source[kept], target[kept], np.tile(cost, 2)[kept], np.tile(bandwidth, 2)[kept])


def _items(table: Table, nodes: Nodes) -> Items:
    names, item = _distinct(table.text("item"))
    server = table.indices("server", nodes.name, "node")
    sizes = table.numbers("size", np.nan, positive=True)
    stated = np.flatnonzero(~np.isnan(sizes))[::-1]
    size = np.ones(len(names))
    size[item[stated]] = sizes[stated]
    table.reject(
        ~np.isnan(sizes) & (sizes != size[item]),
        lambda row: f"item {quote(names[item[row]])} has size {sizes[row]:g} here but {size[item[row]]:g} above",
    )
    content_name, content = names, item
    if "content" in table:
        content_name, content = _distinct(table.text("content", required=False).fill_null(table.text("item")))
        table.reject(
            content != content[_first_rows(item)],
            lambda row: f"item {quote(names[item[row]])} belongs to another content above",
        )
    kept = np.unique(pair_keys(item, server), return_index=True)[1]
    server_start = offsets(np.bincount(item[kept], minlength=len(names)))
    return Items(names, size, server_start, server[kept], content[kept[server_start[:-1]]], content_name)


def _requests(table: Table) -> Ints:
    rows = np.arange(len(table), dtype=np.int32)
    if "request" not in table:
        return rows
    label = table.text("request", required=False)
    index = _distinct(label.fill_null(""))[1]
    leader = np.where(label.is_null().to_numpy(), rows, _first_rows(index))
    return np.unique(leader, return_inverse=True)[1].astype(np.int32)
