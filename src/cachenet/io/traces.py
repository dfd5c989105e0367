"""A trace on disk: a table of time, node, item and optional size."""

from __future__ import annotations

import itertools
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cachenet.arrays import Floats, Ints, first_places
from cachenet.errors import InputError, check_kind, note
from cachenet.io.files import PathLike, as_path
from cachenet.io.streams import in_threads
from cachenet.io.tables import read_batches
from cachenet.io.times import Clock, are_dates
from cachenet.model.scenario import Scenario
from cachenet.model.table import Table
from cachenet.simulation.keys import Numbering
from cachenet.simulation.replay import Trace, catalog

COLUMNS = ("time", "node", "item")
SPOOLED = ("f8", "i4", "f8")  # time, pair, size
_YEAR_FIRST = "write the year first, as in 2024-01-31 12:00:00"


def load_trace(path: PathLike, scenario: Scenario) -> Trace:
    """Read and check a table of requests.

    The requests wait in a temporary file, so a trace of any length fits in memory, and any number of policies can
    replay it.

    Parameters
    ----------
    path
        A CSV or Parquet table of `time, node, item, [size]`, in order of time. Times are numbers, or dates and times,
        which count in seconds.
    scenario
        Has the nodes and items that the trace names.

    Returns
    -------
    Trace

    Raises
    ------
    InputError
        If a row is out of order, or names an unknown node or item.
    """
    as_path(path)
    check_kind("scenario", scenario, Scenario)
    pairs, spool = _Pairs(scenario), _Spool(path)
    clock = Clock(path, lambda: ((table, table.frame["time"]) for table in _tables(path)), remedy=_YEAR_FIRST)
    first, last, has_dates = None, -np.inf, None
    for table, keys in in_threads(pairs.keyed, _tables(path)):
        has_dates = _has_dates(table.frame["time"]) if has_dates is None else has_dates
        time = _times(table, clock if has_dates else None, last)
        first, last = time[0] if first is None else first, time[-1]
        size = table.numbers("size", np.nan) if "size" in table else None
        spool.append(time - first, pairs.add(table, keys, size), size)
    if first is None:
        raise InputError(f"{path}: has no requests")
    if last == first:
        note(f"{path}: all its requests have the same time, so they count as one unit of time")
    node, item = np.concatenate(pairs.nodes), np.concatenate(pairs.items)
    return Trace(
        source=str(path),
        duration=float(last - first) or 1.0,
        node_names=pairs.node_names.names,
        item_names=pairs.item_names.names,
        node=node,
        item=item,
        count=pairs.count[: len(node)],
        largest=pairs.largest[: len(node)],
        read=spool.batches,
        start=float(first),
    )


def _tables(path: PathLike) -> Iterator[Table]:
    return filter(len, (batch.with_columns(COLUMNS, ("size",)) for batch in read_batches(path, COLUMNS)))


class _Names:
    """Keys for a column's values, by a hash that is the same for no two known names. The lowest `spare` bits are 0."""

    def __init__(self, column: str, names: list[str], spare: int = 0) -> None:
        self.column, self.names, self.mask, self.lock = column, names, -1 << spare, threading.Lock()
        self.index: Ints | None = None  # of the name that has each number

    def keys(self, table: Table) -> Ints:
        values = table.frame[self.column]
        values = values if values.dtype.is_integer() else table.text(self.column)
        with self.lock:
            if self.index is None:
                self._learn(values.dtype)
        return self._hashes(values)

    def find(self, table: Table, keys: Ints) -> Ints:
        number = self.numbers.find(keys & self.mask)
        if self.index is None or number.min(initial=0) < 0:
            return table.indices(self.column, self.names, self.column)  # which says what is wrong
        return self.index[number]

    def _learn(self, kind: pl.DataType) -> None:
        """Whole numbers are hashed as they are, since spelling them out would take longer than all the rest."""
        texts = pl.Series(self.names, dtype=pl.String)
        known = texts.cast(kind, strict=False)
        index = (known.cast(pl.String) == texts).arg_true()
        for self.seed in itertools.count():
            self.numbers = Numbering()
            self.numbers.add(self._hashes(known.gather(index)))
            if self.numbers.count == len(index):
                break
        self.index = index.to_numpy().astype(np.int32)

    def _hashes(self, values: pl.Series) -> Ints:
        return values.hash(self.seed).to_numpy().view(np.int64) & self.mask


class _Pairs:
    """Numbers the pairs of node and item. An item is looked up only where its pair is new."""

    def __init__(self, scenario: Scenario) -> None:
        self.node_names = _Names("node", scenario.nodes.name)
        self.item_names = _Names("item", catalog(scenario.items)[0], len(scenario.nodes).bit_length())
        self.numbers, self.nodes, self.items = Numbering(), list[Ints](), list[Ints]()
        self.count, self.largest = np.zeros(0, np.int64), np.zeros(0)

    def keyed(self, table: Table) -> tuple[Table, Ints]:
        nodes = table.frame["node"]
        is_one = nodes.dtype == pl.String and not nodes.null_count() and (nodes == nodes[0]).all()
        some = replace(table, frame=table.frame.head(1)) if is_one else table
        keys = self.item_names.keys(table)
        keys |= self.node_names.find(some, self.node_names.keys(some))
        return table, keys

    def add(self, table: Table, keys: Ints, size: Floats | None) -> Ints:
        known = self.numbers.count
        pair = self.numbers.add(keys)
        if self.numbers.count > known:
            new = keys[first_places(pair, known)]
            self.nodes.append((new & ~self.item_names.mask).astype(np.int32))
            self.items.append(self.item_names.find(table, new))
        if self.numbers.count > len(self.count):
            more = 0, self.numbers.count
            self.count, self.largest = np.pad(self.count, more), np.pad(self.largest, more)
        np.add.at(self.count, pair, 1)
        if size is not None:
            np.fmax.at(self.largest, pair, size)
        return pair


def _has_dates(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype in (pl.Datetime, pl.Date)
    return bool((cells.head(1).str.contains(r"^\d{4}-\d\d-\d\d") | are_dates(cells.head(1))).any())


def _times(table: Table, clock: Clock | None, last: float) -> Floats:
    if clock:
        seconds = clock.dates(table.frame["time"])
        table.reject(seconds.is_null().to_numpy(), lambda row: "time is not a date such as 2025-01-31T12:00:00")
        table = replace(table, frame=pl.DataFrame({"time": seconds}))
    if (cells := table.frame["time"]).dtype.is_numeric():
        time = cells.cast(pl.Float64).to_numpy()
        if max(last, -1e60) <= time[0] <= time[-1] <= 1e60 and (time[1:] >= time[:-1]).all():  # which no NaN passes
            return time
    time = table.numbers("time", least=-np.inf)
    step = np.diff(time, prepend=last)
    table.reject(
        step < 0, lambda row: f"its time is {-step[row]:g} before that of the row above; sort the trace by time"
    )
    return time


class _Spool:
    """Batches of columns in a temporary file, which goes when they are no longer needed."""

    def __init__(self, source: PathLike) -> None:
        self.source, self.lock, self.file = source, threading.Lock(), tempfile.TemporaryFile()  # noqa: SIM115
        self.places: list[tuple[int, int, bool]] = []  # each batch's position and length, and whether it has sizes
        weakref.finalize(self, self.file.close)

    def append(self, time: Floats, pair: Ints, size: Floats | None) -> None:
        try:
            self.places.append((self.file.tell(), len(time), size is not None))
            for column, kind in zip((time, pair, size), SPOOLED, strict=True):
                if column is not None:
                    self.file.write(np.ascontiguousarray(column, kind).data)
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"{self.source}: its temporary copy cannot be written: {error.strerror}; set TMPDIR to a larger disk"
            ) from None

    def batches(self) -> Iterator[tuple[Floats, Ints, Floats]]:
        for position, length, has_sizes in self.places:
            time, pair, size = (np.empty(length, kind) for kind in SPOOLED)
            with self.lock:
                self.file.seek(position)
                for column in (time, pair, size)[: 2 + has_sizes]:
                    self.file.readinto(column.data)
            if not has_sizes:
                size.fill(np.nan)
            yield time, pair, size
