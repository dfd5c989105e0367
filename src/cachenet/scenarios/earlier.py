"""Take up a scenario that `build` saved, so that new logs can be added without reading its logs again."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cachenet.errors import InputError, note, quote
from cachenet.io.archives import files_in
from cachenet.io.logs import store as stores
from cachenet.io.logs.names import Masks
from cachenet.io.logs.reading import START_BYTES, Rules
from cachenet.io.logs.requests import Requests
from cachenet.io.logs.store import Store
from cachenet.io.provenance import load_provenance, provenance_files, rest_of
from cachenet.io.scenarios import load_nodes
from cachenet.io.streams import head
from cachenet.io.tables import read_parquet
from cachenet.model.scenario import Scenario
from cachenet.model.table import index_in

_AGAIN = "build it from all its logs, with --overwrite"
_RULES = {
    "nodes": "the topology's nodes",
    "reachable": "the nodes that an origin reaches",
    "spread": "--spread or the origins",
    "sites": "--sites",
    "statuses": "--status",
    "ignore_query": "--ignore-query",
    "ignore_sizes": "--ignore-sizes",
    "seed": "--seed",
}


def state_of(store: Store, masks: Masks, requests: Requests) -> dict[str, Any]:
    """What a record must hold for `Earlier` to go on from."""
    rules = _digests(store.rules)
    return {"rules": rules, "dealt": store.dealt, "masked": masks.given, "has_rest": requests.rest is not None}


def _digests(rules: Rules) -> dict[str, str]:
    """Of each rule, to tell later whether it is the same. A table of sites may hold addresses, so it is not saved."""
    values = asdict(rules) | {"statuses": sorted(set(rules.statuses))}
    return {name: hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12] for name, value in values.items()}


class Earlier:
    def __init__(self, folder: Path, rules: Rules) -> None:
        self.folder, record = folder, load_provenance(folder)
        if record.requests is None or not isinstance(state := record.options.get("reading"), dict):
            raise InputError(f"{folder}: holds no scenario with its requests to add to; {_AGAIN}")
        if len(provenance_files(folder, untouched=True)) < 2 + bool(state.get("has_rest")):
            raise InputError(f"{folder}: its saved requests have changed or are incomplete; {_AGAIN}")
        self.requests, self.has_times = record.requests, "time" in record.units
        self.nodes = load_nodes(folder)
        self.logs = [entry for entry in record.files if entry.get("role") == "log"]
        self._starts: dict[int, dict[str, str]] = {}
        try:
            changed = [name for name, digest in _digests(rules).items() if state["rules"][name] != digest]
            self.dealt, self.masked = (int(state[key]) for key in ("dealt", "masked"))
            for entry in self.logs:
                for length, digest in (log["start"] for log in entry["logs"]):
                    self._starts.setdefault(int(length), {})[digest] = entry["name"]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{folder}: its record is damaged; {_AGAIN}") from None
        if changed:
            raise InputError(
                f"{folder}: its logs were read with a difference in {_RULES[changed[0]]}; give the same, or {_AGAIN}"
            )

    def check_new(self, path: Path) -> None:
        """A log is known by how it starts, so also after it was renamed, compressed, archived or written on."""
        for file in files_in(path, lambda message: None):
            start, digest, done = head(file)[:START_BYTES], hashlib.sha256(), 0
            for length in sorted(length for length in self._starts if length <= len(start)):
                digest.update(start[done:length])
                done = length
                if name := self._starts[length].get(digest.hexdigest()):
                    raise InputError(
                        f"{file}: is already counted in {self.folder}, wholly or in part, as {quote(name)}; "
                        "give only new files"
                    )

    def with_storage(self, scenario: Scenario, keep_caches: bool) -> Scenario:
        """Carry over what `size` or the user wrote into the nodes table: the terms of storage, and the caches."""
        old, nodes, spell = self.nodes, scenario.nodes, scenario.spell_size
        row = index_in(pl.Series(nodes.name), old.name)
        if row.min() < 0:
            raise InputError(f"{self.folder}: its nodes table lacks {quote(nodes.name[row.argmin()])}; {_AGAIN}")
        if not keep_caches and (changed := int((old.cache[row] != nodes.cache).sum())):
            note(
                f"--cache changes the size of {changed:,} of the saved caches, and their total from "
                f"{spell(old.cache.sum())} to {spell(nodes.cache.sum())}; leave it out to keep them"
            )
        columns = ("min_cache", "max_cache", "storage_price", *["cache"] * keep_caches)
        return replace(scenario, nodes=replace(nodes, **{name: getattr(old, name)[row] for name in columns}))

    def fill(self, store: Store) -> None:
        """Put an empty store in the state that it was in after the earlier logs."""
        rest = rest_of(self.requests)
        others = pl.scan_parquet(rest, glob=False) if rest.exists() else pl.LazyFrame()
        has_unsized, done = "position" in others.collect_schema(), 0
        for table in read_parquet(self.requests):
            frame = table.frame.with_columns(position=np.arange(done, done + len(table)))
            if has_unsized:  # each goes in front of the request at its position
                here = others.filter(pl.col("position").is_between(done, done + len(table), closed="left")).collect()
                frame = pl.concat([here, frame], how="diagonal_relaxed").sort("position", maintain_order=True)
            _add(store, frame)
            done += len(table)
        if has_unsized:
            _add(store, others.filter(pl.col("position") == done).collect())
        if rest.exists():
            sizes = (others.filter(pl.col("position").is_null()) if has_unsized else others).collect()
            item = store.codes(sizes["item"])
            store.largest[item] = sizes["room"].to_numpy()
        while store.dealt < self.dealt and store.rules.spread:
            store.deal(min(self.dealt - store.dealt, stores.ROWS_AT_ONCE))


def _add(store: Store, frame: pl.DataFrame) -> None:
    size: Any = pl.col("size").cast(pl.Float64) if "size" in frame.columns else pl.lit(None, pl.Float64)
    node = index_in(frame["node"], store.rules.nodes)
    store.add(frame.with_columns(node=node, size=size, room=pl.when(size > 0).then(size)))
