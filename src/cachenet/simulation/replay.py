"""A trace of requests, and its replay on a scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cachenet.arrays import Floats, Ints, offsets, owners, pair_keys, select, totals
from cachenet.errors import InputError, quote
from cachenet.kernels import group_by
from cachenet.model.cheapest import cheapest_paths
from cachenet.model.scenario import Demand, Items, Paths, Scenario
from cachenet.model.table import index_in
from cachenet.simulation.compiled import TYPES, stream
from cachenet.simulation.demand import BATCH, Requests
from cachenet.simulation.keys import Numbering
from cachenet.simulation.network import choose


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """A checked table of requests, from `load_trace`. Only its distinct (node, item) pairs are held in memory."""

    source: str
    duration: float  # from the first request to the last
    node_names: list[str]
    item_names: list[str]
    node: Ints  # by pair
    item: Ints
    count: Ints
    largest: Floats  # the largest size given, or 0
    read: Callable[[], Iterator[tuple[Floats, Ints, Floats]]]  # batches of time since the first, pair, size or NaN
    start: float = 0.0  # the time of the first request, on the trace's own clock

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
        node = _renumbered(trace.node, trace.node_names, scenario.nodes.name, f"{trace.source}: unknown node")
        name = _renumbered(trace.item, trace.item_names, names, f"{trace.source}: unknown item")
        # A part is one item of a pair: the only one, unless the pair asks for a content in chunks.
        self.part_start, chosen = select(name_start, name)
        pair, item = owners(self.part_start), members[chosen]
        items = _resized(scenario.items, item, np.where(name < len(scenario.items), trace.largest, 0)[pair])
        self.part_size = items.size[item]
        self.part_share = self.part_size / totals(pair, self.part_size, len(node))[pair]

        # A group is the rows of one (node, item). Those that the scenario lacks are numbered last, and get one row.
        groups = Numbering()
        row_group = groups.add(pair_keys(scenario.demand.node, scenario.demand.item))
        known, wanted = groups.count, pair_keys(node[pair], item)
        order = np.argsort(wanted)  # new rows in order of node and item are quicker to pass over
        part_group = np.empty(len(wanted), np.int64)
        part_group[order] = groups.add(wanted[order])
        scenario = _with_rows(replace(scenario, items=items), groups.keys()[known:], trace.source)
        demand, row_group = scenario.demand, np.append(row_group, np.arange(known, groups.count))
        weight = np.where(totals(row_group, demand.rate, groups.count)[row_group] > 0, demand.rate, 1.0)
        share = weight / totals(row_group, weight, groups.count)[row_group]
        rate = share * totals(part_group, trace.count[pair] / trace.duration, groups.count)[row_group]

        start, self.rows = group_by(row_group, groups.count)
        self.group, self.share, self.part_first = owners(start), share[self.rows], start[part_group].astype(np.int32)
        self.scenario = replace(scenario, demand=replace(demand, rate=rate))
        self.peak_rate = float(rate.sum())

    def batches(self, first_path: Ints) -> Iterator[Requests]:
        rng = stream(self.seed, TYPES)
        is_split, has_repeats = len(self.part_size) > len(self.trace.count), bool((self.share < 1).any())
        row_path = first_path[self.rows]
        part_path = row_path[self.part_first]
        per_piece = max(1, BATCH * len(self.trace.count) // len(self.part_size))
        has_one_size = self.part_size.min() == self.part_size.max()
        for times, pairs, sizes in self.trace.read():
            for first in range(0, len(times), per_piece):
                piece = slice(first, first + per_piece)
                time, part, size = times[piece], pairs[piece], sizes[piece]
                if is_split:
                    start, part = select(self.part_start, part)
                    time, size = time[owners(start)], size[owners(start)] * self.part_share[part]
                if has_repeats:
                    choice = self.part_first[part]
                    choose(choice, self.group, self.share, rng.random(len(part)))
                path = row_path[choice] if has_repeats else part_path.take(part)
                if (unstated := np.isnan(size)).any():
                    size = np.where(unstated, self.part_size[0] if has_one_size else self.part_size.take(part), size)
                yield Requests(time, path, size)


def _renumbered(index: Ints, old: list[str], new: list[str], complaint: str) -> Ints:
    """A trace may be replayed on any scenario that has its names."""
    if old is new:
        return index
    moved = index_in(pl.Series(old, dtype=pl.String), new)[index]
    if moved.min() < 0:
        raise InputError(f"{complaint} {quote(old[index[moved.argmin()]])}")
    return moved


def _resized(items: Items, item: Ints, stated: Floats) -> Items:
    """An item takes the room of its largest response, or its size in the catalog if that is stated and larger."""
    largest = np.zeros(len(items))
    np.maximum.at(largest, item, stated)
    if not (items.size == 1).all():
        largest = np.maximum(largest, items.size)
    return replace(items, size=np.where(largest > 0, largest, items.size))


def _with_rows(scenario: Scenario, new: Ints, source: str) -> Scenario:
    """Add a row without rate for each new (node, item) key."""
    demand, paths = scenario.demand, scenario.paths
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
