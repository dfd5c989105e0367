"""Requests on disk, so that memory holds only what is known of each item. Polars sorts them, a stretch at a time."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from cachenet.arrays import Floats, Ints
from cachenet.io.logs.names import Names
from cachenet.io.logs.ranges import objects_of, sliced
from cachenet.io.logs.reading import ANYWHERE, Rules
from cachenet.io.logs.sites import NOWHERE
from cachenet.io.streams import in_threads

ROWS_AT_ONCE = 1_000_000
_SAMPLES = 200  # of the times, for each so many rows


class Parts:
    """A long table as Parquet files, in order."""

    def __init__(self, folder: Path, name: str) -> None:
        self.stem, self.files, self.waiting = folder / name, list[Path](), list[pl.DataFrame]()
        self.height = self.written = 0

    def append(self, frame: pl.DataFrame) -> None:
        self.waiting.append(frame)
        self.height += frame.height
        if self.height - self.written >= ROWS_AT_ONCE // 2:
            self.flush()

    def flush(self) -> list[Path]:
        if self.height > self.written:
            self.files.append(self.stem.with_suffix(f".{len(self.files)}.parquet"))
            pl.concat(self.waiting).write_parquet(self.files[-1], compression="uncompressed", row_group_size=1 << 16)
        self.waiting, self.written = [], self.height
        return self.files

    def scan(self, files: list[Path] | None = None) -> pl.LazyFrame:
        return pl.scan_parquet(files or self.flush(), glob=False, hive_partitioning=False)

    def frames(self) -> Iterator[pl.DataFrame]:
        return (self.scan([file]).collect() for file in self.flush())

    def remove(self) -> None:
        for file in self.files:
            file.unlink()


class Store:
    def __init__(self, rules: Rules, folder: Path) -> None:
        self.rules, self.folder, self.items, self.parts = rules, folder, Names(), Parts(folder, "read")
        self.skipped: Counter[str] = Counter()
        self.largest: Floats = np.empty(0)  # by item; NaN until a size is seen
        self.count: Ints = np.empty(0, np.int64)
        self.dealt = 0  # requests that were given a random node
        self._rng, self._times = np.random.default_rng(rules.seed), list[Floats]()

    def add(self, frame: pl.DataFrame) -> None:
        """Take requests as a `Reader` yields them."""
        item, node = self.codes(frame["item"]), frame["node"].to_numpy()
        if not self.rules.ignore_sizes:
            np.fmax.at(self.largest, item, frame["room"].to_numpy())
        if (is_free := node == ANYWHERE).any():
            node = node.copy()
            node[is_free] = self.deal(int(is_free.sum()))
        frame = frame.select("time", "size").with_columns(node=node, item=item)
        is_placed, is_kept = node != NOWHERE, np.append(self.rules.reachable, False)[node]
        if not is_kept.all():
            lost = {
                "no node for its site or client": ~is_placed,
                "its node cannot reach an origin": is_placed & ~is_kept,
            }
            self.skipped += Counter({reason: int(rows.sum()) for reason, rows in lost.items()})
            frame = frame.filter(is_kept)
        self._keep(frame)

    def _keep(self, frame: pl.DataFrame) -> None:
        every = max(ROWS_AT_ONCE // _SAMPLES, 1)
        self._times.append(frame["time"].gather_every(every, -self.parts.height % every).to_numpy().copy())
        np.add.at(self.count, frame["item"].to_numpy(), 1)
        self.parts.append(frame)

    def codes(self, names: pl.Series) -> Ints:
        item = self.items.codes(names)
        if (more := len(self.items) - len(self.count)) > 0:
            more += len(self.count) // 2
            self.largest, self.count = np.append(self.largest, np.full(more, np.nan)), np.pad(self.count, (0, more))
        return item

    def deal(self, count: int) -> Ints:
        self.dealt += count
        return self._rng.choice(self.rules.spread, count)

    def slice_wholes(self) -> None:
        """Where an object is also asked for in ranges, a request for all of it is one for its slices."""
        names = self.items.since(0)
        objects = objects_of(names)
        if objects is names or not (is_whole := names.is_in(objects.filter(objects != names).implode())).any():
            return
        old, self.parts, self._times = self.parts, Parts(self.folder, "sliced"), []
        whole = np.flatnonzero(is_whole.to_numpy())
        sizes = pl.Series(self.largest[whole], nan_to_null=True)
        for rows in sliced(pl.DataFrame({"item": names[whole], "size": sizes, "room": sizes, "first": 0.0})):
            item = self.codes(rows["item"])
            np.fmax.at(self.largest, item, rows["room"].to_numpy())
        self.largest[whole], self.count[:] = np.nan, 0
        for frame in old.frames():
            first = pl.when(pl.lit(is_whole[frame["item"]])).then(0.0)
            for rows in sliced(frame.with_columns(item=names[frame["item"]], first=first, room="size")):
                self._keep(rows.drop("room").with_columns(item=self.codes(rows["item"])))
        old.remove()

    def in_order(self) -> Iterator[pl.DataFrame]:
        """The requests by time. Ties stay in the order in which they came."""
        marks, repeats = np.unique(np.sort(np.concatenate(self._times))[_SAMPLES::_SAMPLES], return_counts=True)
        # More than a stretch's worth of requests may share one time. They need no sorting, and get no room for it.
        crowded = marks[repeats > 1]
        edges = np.unique(np.concatenate(([-np.inf, np.inf], marks, np.nextafter(crowded, np.inf))))
        files = self.parts.flush()
        stretches = (
            self.parts.scan(some).filter(pl.col("time").is_between(low, high, closed="left"))
            for low, high in itertools.pairwise(edges.tolist())
            for some in ([[file] for file in files] if low in crowded else [files])
        )
        yield from in_threads(
            lambda rows: rows.collect(engine="streaming").sort("time", maintain_order=True), stretches
        )
        self.parts.remove()
