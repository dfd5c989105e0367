"""Gather the requests of many logs, by the rules for statuses, query strings, sizes and time order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import InputError, note, quote
from cachenet.io.logs import keep, log_format, read_gets
from cachenet.io.logs.names import Names, without_addresses
from cachenet.io.logs.sites import NOWHERE, NodeNames, SiteTable, spread_clients
from cachenet.io.topologies.repair import counted, some


@dataclass(frozen=True)
class Rules:
    nodes: NodeNames
    reachable: Bools  # by node: whether an origin can be reached from it
    spread: list[int]  # the nodes to deal requests out to; none if the logs tell where each was made
    sites: SiteTable | None
    columns: Mapping[str, str]
    statuses: Sequence[int]
    ignore_query: bool
    ignore_sizes: bool
    seed: int


@dataclass(frozen=True)
class Requests:
    """In time order."""

    time: Floats
    node: Ints
    item: Ints  # items are numbered in order of first request
    size: Floats  # as logged, or NaN
    item_name: pl.Series
    item_size: Floats | None  # None where sizes are unknown or ignored
    skipped: Counter[str]
    has_times: bool


@dataclass
class _Gatherer:
    rules: Rules
    skipped: Counter[str] = field(default_factory=Counter)
    items: Names = field(default_factory=Names)
    places: dict[str, Names] = field(default_factory=lambda: {"site": Names(), "client": Names()})
    times: list[Floats] = field(default_factory=list)
    sizes: list[Floats] = field(default_factory=list)
    item_codes: list[Ints] = field(default_factory=list)
    place_codes: list[tuple[str, Ints]] = field(default_factory=list)  # of a site, a client or a node
    smallest: Floats = field(default_factory=lambda: np.empty(0))  # by item code; NaN until a size is seen
    largest: Floats = field(default_factory=lambda: np.empty(0))
    by_name: dict[str, str] = field(default_factory=dict)  # files whose node was told by their path
    untimed: list[str] = field(default_factory=list)

    def read(self, path: Path, node: int) -> None:
        rules, done = self.rules, 0
        for frame in read_gets(path, log_format(path, rules.columns), rules.columns, self.skipped):
            if "time" not in frame.columns:
                self.untimed += [] if done else [str(path)]
                frame = frame.with_columns(time=np.arange(done, done + frame.height, dtype=np.float64))
            done += frame.height
            if "client" in frame.columns:  # of every status, since any of them could turn up in a URL
                frame = frame.with_columns(client=self.places["client"].codes(frame["client"]))
            if "status" in frame.columns:
                reason = f"status not {' or '.join(map(str, rules.statuses))}"
                frame = keep(frame, pl.col("status").is_in(list(map(float, rules.statuses))), reason, self.skipped)
            item = self.items.codes(_item_names(frame["item"], rules.ignore_query))
            self.place_codes.append(self._places(frame, path, node))
            self.times.append(frame["time"].to_numpy())
            self.item_codes.append(item)
            self.sizes.append(frame["size"].to_numpy() if "size" in frame.columns else np.full(len(item), np.nan))
            self._track_sizes(frame, item)

    def _places(self, frame: pl.DataFrame, path: Path, node: int) -> tuple[str, Ints]:
        rules = self.rules
        if node == NOWHERE:
            if "site" in frame.columns and not rules.spread:
                return "site", self.places["site"].codes(frame["site"])
            if "client" in frame.columns and (rules.spread or rules.sites):
                return "client", frame["client"].to_numpy()
            if not rules.spread and (node := rules.nodes.in_path(path)) == NOWHERE:
                raise InputError(
                    f"{path}: does not say at which node its requests were made. Give it as NODE={path}, name its "
                    "field with --column site=NAME, map its clients with --sites, or deal them out with --spread"
                )
            if node != NOWHERE:
                self.by_name[str(path)] = rules.nodes.names[node]
        return "node", np.full(frame.height, node, np.int32)

    def _track_sizes(self, frame: pl.DataFrame, item: Ints) -> None:
        if (needed := int(item.max(initial=0)) + 1) > len(self.largest):
            room = np.full(2 * needed - len(self.largest), np.nan)
            self.smallest, self.largest = np.append(self.smallest, room), np.append(self.largest, room)
        if "size" in frame.columns and not self.rules.ignore_sizes:
            is_body = pl.col("status").ne(304) if "status" in frame.columns else pl.lit(True)
            size = frame.select(pl.when(is_body & (pl.col("size") > 0)).then("size")).to_series().to_numpy()
            np.fmin.at(self.smallest, item, size)
            np.fmax.at(self.largest, item, size)

    def nodes(self) -> Ints:
        """The node of each request."""
        rules, lookup = self.rules, {}
        for kind in {kind for kind, _ in self.place_codes} - {"node"}:
            names = self.places[kind].all()
            if rules.spread:
                lookup[kind] = spread_clients(names, rules.spread, rules.seed)
                continue
            lookup[kind] = np.array(list(map((rules.sites or rules.nodes).find, names)), np.int32)
            if kind == "site" and (unknown := sorted(names.filter(lookup[kind] == NOWHERE))):
                note(f"no node is known for {counted(len(unknown), 'site')}: {some(unknown, 8)}; map with --sites")
        node = np.concatenate([lookup[kind][codes] if kind in lookup else codes for kind, codes in self.place_codes])
        if rules.spread:
            anonymous = node == NOWHERE
            node[anonymous] = np.random.default_rng(rules.seed).choice(rules.spread, anonymous.sum())
        return node


def _item_names(urls: pl.Series, ignore_query: bool) -> pl.Series:
    if ignore_query:
        path = urls.str.splitn("?", 2).struct[0]
        urls = path.zip_with(path != "", urls)
    if urls.str.contains("@", literal=True).any():  # a user and password are no part of an object's name
        urls = urls.str.replace(r"^([A-Za-z]+://)[^/?]*@", "${1}")
    return urls


def gather_requests(files: Sequence[tuple[Path, int]], rules: Rules) -> Requests:
    """Read logs, each given with its node or NOWHERE."""
    found = _Gatherer(rules)
    for path, node in files:
        found.read(path, node)
    skipped = found.skipped
    _require_requests(sum(map(len, found.times)), files, skipped)
    if found.by_name:
        file, name = next(iter(found.by_name.items()))
        note(f"{counted(len(found.by_name), 'file')} went to the node in the name, such as {file} to {quote(name)}")
    if found.untimed:
        if len(found.untimed) < len(files):
            raise InputError(f"{found.untimed[0]}: has no times, so it cannot be merged with logs that do")
        note(f"{found.untimed[0]}: has no times, so its requests are taken to be one second apart")
    nodes, time, item = found.nodes(), np.concatenate(found.times), np.concatenate(found.item_codes)
    found.times, found.item_codes, found.place_codes = [], [], []

    has_sizes = not np.isnan(found.largest).all()
    if not has_sizes and not rules.ignore_sizes:
        note("the logs give no sizes, so each item has size 1")
    is_kept = np.ones(len(time), np.bool_)
    for reason, is_bad in {
        "no node for its site or client": nodes == NOWHERE,
        "its node cannot reach an origin": ~rules.reachable[nodes],
        "its item is empty or of unknown size": np.isnan(found.largest)[item] & has_sizes,
    }.items():
        skipped += Counter({reason: int((is_bad & is_kept).sum())})
        is_kept &= ~is_bad
    _require_requests(int(is_kept.sum()), files, skipped)
    time, nodes, item, size = time[is_kept], nodes[is_kept], item[is_kept], np.concatenate(found.sizes)[is_kept]
    if (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        time, nodes, item, size = time[order], nodes[order], item[order], size[order]

    code = pl.Series(item).unique(maintain_order=True).to_numpy()
    renumbered = np.empty(len(found.largest), np.int32)
    renumbered[code] = np.arange(len(code))
    names, masked = without_addresses(found.items.all().gather(code), found.places["client"].all())
    if masked:
        note(f"a client's address was replaced by client-N in the names of {counted(masked, 'item')}")
    if changed := int((found.smallest[code] < found.largest[code]).sum()):
        note(f"{counted(changed, 'item')} came in more than one size; each is given its largest")
    largest = found.largest[code] if has_sizes else None
    return Requests(time, nodes, renumbered[item], size, names, largest, skipped, not found.untimed)


def describe_skipped(skipped: Counter[str]) -> str:
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in skipped.most_common())
    return f"skipped {counted(skipped.total(), 'line')} ({reasons})"


def _require_requests(count: int, files: Sequence[tuple[Path, int]], skipped: Counter[str]) -> None:
    if not count:
        place = f"{files[0][0]}" + (f" and {len(files) - 1:,} more" if files[1:] else "")
        raise InputError(f"{place}: no request can be used" + (f"; {describe_skipped(skipped)}" if skipped else ""))
