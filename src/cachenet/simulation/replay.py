"""A trace of requests, and its replay on a scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cachenet.arrays import Floats, Ints, find, offsets, owners, pair_keys, select, totals
from cachenet.errors import InputError, quote
from cachenet.kernels import group_by
from cachenet.model.cheapest import cheapest_paths
from cachenet.model.scenario import Demand, Items, Paths, Scenario
from cachenet.model.table import index_in
from cachenet.simulation.compiled import TYPES, stream
from cachenet.simulation.demand import BATCH, Requests
from cachenet.simulation.network import choose


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """A checked table of requests, from `load_trace`. Only its distinct (node, item) pairs are held in memory."""

    source: str
    duration: float  # from the first request to the last
    node: pl.Series  # names, by pair
    item: pl.Series
    count: Ints
    largest: Floats  # the largest size given, or NaN
    read: Callable[[], Iterator[tuple[Floats, Ints, Floats]]]  # batches of time since the first, pair, size or NaN

    def __len__(self) -> int:
        return int(self.count.sum())

    def __repr__(self) -> str:
        return f"<Trace: {len(self):,} requests over a time of {self.duration:g}>"


def catalog(items: Items) -> tuple[list[str], Ints, Ints]:
    """The names that a trace may ask for, with offsets into the items of each: an item, or a content's chunks."""
    if items.content_name == items.name:
        return items.name, np.arange(len(items) + 1), np.arange(len(items))
    known = set(items.name)
    contents = np.array([at for at, name in enumerate(items.content_name) if name not in known], np.int64)
    start, members = group_by(items.content, len(items.content_name))
    start, chosen = select(start, contents)
    return (
        items.name + [items.content_name[content] for content in contents],
        np.concatenate((np.arange(len(items)), len(items) + start)),
        np.concatenate((np.arange(len(items)), members[chosen])),
    )


class Replay:
    """A trace's requests as rows of `scenario`, which is the given one with the trace's sizes and mean rates.

    Its rows keep their numbers and paths, so a plan's routing and service rates still apply. Pairs that it
    lacks become new rows on the cheapest path. Where rows repeat a pair, they share its requests by rate.
    """

    def __init__(self, scenario: Scenario, trace: Trace, seed: int) -> None:
        self.trace, self.seed = trace, seed
        names, name_start, members = catalog(scenario.items)
        node, name = _lookup(trace, trace.node, scenario.nodes.name, "node"), _lookup(trace, trace.item, names, "item")
        # A part is one item of a pair: the only one, unless the pair asks for a content in chunks.
        self.part_start, chosen = select(name_start, name)
        pair, item = owners(self.part_start), members[chosen]
        items = _resized(scenario.items, item, np.where(name < len(scenario.items), trace.largest, np.nan)[pair])
        self.part_size = items.size[item]
        self.part_share = self.part_size / totals(pair, self.part_size, len(node))[pair]

        wanted = pair_keys(node[pair], item)
        scenario = _with_pairs(replace(scenario, items=items), wanted, trace.source)
        demand = scenario.demand
        self.rows = np.argsort(pair_keys(demand.node, demand.item), kind="stable").astype(np.int32)
        keys = pair_keys(demand.node, demand.item)[self.rows]
        self.group = np.searchsorted(keys, keys).astype(np.int32)
        self.part_group = find(keys, wanted).astype(np.int32)
        weight = demand.rate[self.rows]
        weight = np.where(totals(self.group, weight, len(keys))[self.group] > 0, weight, 1.0)
        self.share = weight / totals(self.group, weight, len(keys))[self.group]

        rate = np.empty(len(demand))
        rate[self.rows] = totals(self.part_group, trace.count[pair] / trace.duration, len(keys))[self.group]
        rate[self.rows] *= self.share
        self.scenario = replace(scenario, demand=replace(demand, rate=rate))
        self.peak_rate = float(rate.sum())

    def rates_at(self, time: float) -> Floats:
        return self.scenario.demand.rate

    def batches(self) -> Iterator[Requests]:
        rng = stream(self.seed, TYPES)
        is_split, has_repeats = len(self.part_size) > len(self.trace.count), bool((self.share < 1).any())
        sole_row = self.rows[self.part_group]
        per_piece = max(1, BATCH * len(self.trace.count) // len(self.part_size))
        for columns in self.trace.read():
            for first in range(0, len(columns[0]), per_piece):
                time, part, size = (column[first : first + per_piece] for column in columns)
                if is_split:
                    start, part = select(self.part_start, part)
                    time, size = time[owners(start)], size[owners(start)] * self.part_share[part]
                if has_repeats:
                    choice = self.part_group[part]
                    choose(choice, self.group, self.share, rng.random(len(part)))
                row = self.rows[choice] if has_repeats else sole_row[part]
                yield Requests(time, row, np.where(np.isnan(size), self.part_size[part], size))


def _lookup(trace: Trace, values: pl.Series, names: list[str], kind: str) -> Ints:
    index = index_in(values, names)
    if (index < 0).any():
        raise InputError(f"{trace.source}: this scenario has no {kind} {quote(values[int(index.argmin())])}")
    return index


def _resized(items: Items, item: Ints, stated: Floats) -> Items:
    """An item takes the room of its largest response, or its size in the catalog if that is stated and larger."""
    largest = np.zeros(len(items))
    np.fmax.at(largest, item, stated)
    if not (items.size == 1).all():
        largest = np.maximum(largest, items.size)
    return replace(items, size=np.where(largest > 0, largest, items.size))


def _with_pairs(scenario: Scenario, wanted: Ints, source: str) -> Scenario:
    """Add a row without rate for each wanted (node, item) key that has none."""
    demand, paths = scenario.demand, scenario.paths
    new = np.unique(wanted[find(np.sort(pair_keys(demand.node, demand.item)), wanted) < 0])
    if not len(new):
        return scenario
    node, item = (new >> 32).astype(np.int32), (new & 0xFFFFFFFF).astype(np.int32)
    hop_start, link, reached = cheapest_paths(len(scenario.nodes), scenario.links, scenario.items, node, item)
    for row in np.flatnonzero(~reached)[:1]:
        raise InputError(
            f"{source}: no server of item {quote(scenario.items.name[item[row]])} "
            f"can be reached from node {quote(scenario.nodes.name[node[row]])}"
        )
    request = np.arange(len(new), dtype=np.int32) + demand.request.max(initial=-1) + 1
    return replace(
        scenario,
        demand=Demand(
            np.append(demand.node, node),
            np.append(demand.item, item),
            np.append(demand.rate, np.zeros(len(new))),
            np.append(demand.request, request),
        ),
        paths=Paths(
            offsets(np.append(np.diff(paths.row_start), np.ones(len(new), np.int64))),
            np.append(paths.hop_start, paths.hop_start[-1] + hop_start[1:]),
            np.append(paths.link, link),
            np.append(paths.given, np.zeros(len(new), np.bool_)),
        ),
    )
