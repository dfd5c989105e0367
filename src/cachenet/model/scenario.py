"""A network, its catalog and its demand, as flat arrays. Indices are int32, offsets int64."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, find, owners, pair_keys
from cachenet.markup import html_card
from cachenet.model.hops import HopTable, Routes, index_hops
from cachenet.text import number
from cachenet.units import Units


@dataclass(frozen=True, eq=False)
class Nodes:
    name: list[str]
    cache: Floats
    service_rate: Floats  # infinite where none is given
    latitude: Floats  # NaN where none is given
    longitude: Floats
    # The terms of sizing, not finite where none is given. No plan's figures depend on them, so no fingerprint does.
    min_cache: Floats
    max_cache: Floats
    storage_price: Floats

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class Links:
    """Directed links, sorted by (source, target). Content moves from source to target. Each has a reverse."""

    source: Ints
    target: Ints
    cost: Floats
    bandwidth: Floats  # infinite where none is given

    def __len__(self) -> int:
        return len(self.source)

    def between(self, source: Ints, target: Ints) -> Ints:
        """The link from each source to its target, or -1."""
        return find(pair_keys(self.source, self.target), pair_keys(source, target))

    @cached_property
    def reverse(self) -> Ints:
        return self.between(self.target, self.source)


@dataclass(frozen=True, eq=False)
class Items:
    name: list[str]
    size: Floats
    server_start: Ints  # offsets into `server`, by item
    server: Ints  # sorted within each item
    content: Ints  # chunks of one content share this index into `content_name`
    content_name: list[str]

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class Paths:
    """The candidate paths of each demand row, as the links that a response crosses, nearest the requester first."""

    row_start: Ints  # offsets of paths, by row; every row has at least one
    hop_start: Ints  # offsets into `link`, by path
    link: Ints
    given: Bools  # by row: False where the path is the cheapest one, found by us

    def __len__(self) -> int:
        return len(self.hop_start) - 1


@dataclass(frozen=True, eq=False)
class Demand:
    node: Ints
    item: Ints
    rate: Floats
    request: Ints  # rows that arrive together share this index, which counts from 0 in order of first use

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """What a scenario records of where it came from. One that was typed in records nothing."""

    units: dict[str, str] = field(default_factory=dict)  # "size": "bytes" and "time": "seconds", where known
    options: dict[str, Any] = field(default_factory=dict)  # of the command that made it
    files: list[dict[str, Any]] = field(default_factory=list)  # the name and hash of each file read
    requests: Path | None = None  # a table of all its requests, by time


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A network of caches with its catalog and demand.

    Make one with `load_scenario`, `scenario_from_graph`, `scenario_from_tables`, `build` or `generate`.

    Attributes
    ----------
    nodes, items
        `nodes.name` and `items.name` list the names, and `nodes.cache` the caches' sizes. All else is internal.
    """

    nodes: Nodes
    links: Links
    items: Items
    demand: Demand
    paths: Paths
    chunk_size: float | None = None  # set by `split_into_chunks`
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        return f"<Scenario: {self.describe()}>"

    def _repr_html_(self) -> str:
        rows = {
            "Caches": f"{np.count_nonzero(self.nodes.cache):,}",
            "Their total size": self.spell_size(self.nodes.cache.sum()),
            "Size of the catalog": self.spell_size(self.items.size.sum()),
            "Requests per unit time": number(self.demand.rate.sum()),
        }
        return html_card(f"Scenario: {self.describe()}", rows)

    @property
    def units(self) -> Units:
        return Units.of(self.provenance.units)

    def spell_size(self, size: float) -> str:
        return self.units.size(size)

    def with_caches(self, cache: Floats) -> Scenario:
        """The scenario with other cache sizes. It shares this one's hop table."""
        resized = replace(self, nodes=replace(self.nodes, cache=cache))
        vars(resized)["hops"] = self.hops
        return resized

    def describe(self) -> str:
        return (
            f"{len(self.nodes):,} nodes, {len(self.links) // 2:,} links, "
            f"{len(self.items):,} items, {len(self.demand):,} demand rows"
        )

    @cached_property
    def traffic(self) -> Floats:
        """Rate x size, by demand row."""
        return self.demand.rate * self.items.size[self.demand.item]

    @cached_property
    def hops(self) -> HopTable:
        """The hop table of each row's first path."""
        return self._index(self.paths.row_start[:-1], np.arange(len(self.demand), dtype=np.int32))

    @cached_property
    def candidate_hops(self) -> HopTable:
        """The hop table of every candidate path."""
        if len(self.paths) == len(self.demand):
            return self.hops
        return self._index(np.arange(len(self.paths)), owners(self.paths.row_start))

    def _index(self, path: Ints, row: Ints) -> HopTable:
        routes = Routes(self.paths.hop_start, self.paths.link, self.links.target)
        return index_hops(routes, path, row, self.demand.item[row], len(self.nodes), len(self.items))

    def has_rows_of(self, other: Scenario) -> bool:
        """Whether nodes, links, items and demand rows have the same indices in both, whatever their numbers."""
        return (
            self.fingerprint["layout"] == other.fingerprint["layout"]
            and (self.nodes.name, self.items.name) == (other.nodes.name, other.items.name)
            and np.array_equal(self.demand.node, other.demand.node)
            and np.array_equal(self.demand.item, other.demand.item)
        )

    def path_names(self, path: int, row: int) -> list[str]:
        """The nodes of one path, from the requester to the server."""
        links = self.paths.link[self.paths.hop_start[path] : self.paths.hop_start[path + 1]]
        return [self.nodes.name[node] for node in (self.demand.node[row], *self.links.source[links])]

    def link_name(self, link: int) -> str:
        return f"{self.nodes.name[self.links.source[link]]} -> {self.nodes.name[self.links.target[link]]}"

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """Digests of the `layout` (nodes, links, items and servers, in any row order) and of the `numbers` on it."""
        nodes, links, items, demand = self.nodes, self.links, self.items, self.demand
        node_rank, item_rank = _ranks(nodes.name), _ranks(items.name)
        layout = _digest(
            "\0".join(sorted(nodes.name) + sorted(items.name)),
            np.sort(pair_keys(node_rank[links.source], node_rank[links.target])),
            np.sort(pair_keys(item_rank[owners(items.server_start)], node_rank[items.server])),
        )
        numbers = _digest(
            layout,
            *(nodes.cache, nodes.service_rate, links.cost, links.bandwidth, items.size),
            *(
                demand.node,
                demand.item,
                demand.rate,
                demand.request,
                items.content,
                self.paths.row_start,
                self.paths.link,
            ),
        )
        return {"layout": layout, "numbers": numbers}


def _ranks(names: list[str]) -> Ints:
    rank = np.empty(len(names), np.int64)
    rank[sorted(range(len(names)), key=names.__getitem__)] = np.arange(len(names))
    return rank


def _digest(text: str, *arrays: Ints | Floats) -> str:
    """Saved plans hold these, so they must not depend on the machine, nor on the width of an integer."""
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        for first in range(0, len(array), 1 << 20):
            part = array[first : first + (1 << 20)]
            digest.update(np.ascontiguousarray(part, "<f8" if array.dtype.kind == "f" else "<i8").data)
    return digest.hexdigest()[:16]
