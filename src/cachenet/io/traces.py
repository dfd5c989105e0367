"""A trace on disk: a table of time, node, item and optional size."""

from __future__ import annotations

import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cachenet.arrays import Floats, Ints, pair_keys
from cachenet.errors import InputError, check_kind, note
from cachenet.io.files import PathLike, as_path
from cachenet.io.tables import read_batches
from cachenet.model.scenario import Scenario
from cachenet.model.table import Table
from cachenet.simulation.keys import Numbering
from cachenet.simulation.replay import Trace, catalog

COLUMNS = ("time", "node", "item")
SPOOLED = ("f8", "i4", "f8")  # time, pair, size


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
    nodes, items = _Names("node", scenario.nodes.name), _Names("item", catalog(scenario.items)[0])
    pairs, count, largest = Numbering(), np.zeros(0, np.int64), np.zeros(0)
    first, last, spool = None, -np.inf, _Spool(path)
    for batch in read_batches(path, COLUMNS):
        table = batch.with_columns(COLUMNS, ("size",))
        if not len(table):
            continue
        time, size = _times(table, last), table.numbers("size", np.nan)
        first, last = time[0] if first is None else first, time[-1]
        pair = pairs.add(pair_keys(nodes.find(table), items.find(table)))
        spool.append(time - first, pair, size)
        count = np.pad(count, (0, pairs.count - len(count)))
        largest = np.pad(largest, (0, pairs.count - len(largest)))
        np.add.at(count, pair, 1)
        if "size" in table:
            np.maximum.at(largest, pair, np.nan_to_num(size))
    if first is None:
        raise InputError(f"{path}: has no requests")
    if last == first:
        note(f"{path}: all its requests have the same time, so they count as one unit of time")
    keys = pairs.keys()
    return Trace(
        source=str(path),
        duration=float(last - first) or 1.0,
        node_names=nodes.names,
        item_names=items.names,
        node=(keys >> 32).astype(np.int32),
        item=(keys & 0xFFFFFFFF).astype(np.int32),
        count=count,
        largest=largest,
        read=spool.batches,
        start=float(first),
    )


class _Names:
    """A look-up by hash, built once: `Table.indices` would go through every name for each batch."""

    def __init__(self, column: str, names: list[str]) -> None:
        self.column, self.names, self.texts = column, names, pl.Series(names, dtype=pl.String)
        self.hashes = Numbering()
        self.hashes.add(self.texts.hash().to_numpy().view(np.int64))

    def find(self, table: Table) -> Ints:
        values = table.text(self.column)
        index = self.hashes.find(values.hash().to_numpy().view(np.int64))
        if index.min() >= 0 and (self.texts.gather(index) == values).all():
            return index
        return table.indices(self.column, self.names, self.column)


def _times(table: Table, last: float) -> Floats:
    cells = table.frame["time"]
    if cells.dtype == pl.String and cells.head(1).str.contains(r"^\d{4}-\d\d-\d\d").any():
        try:
            moments = cells.str.to_datetime(strict=False, time_zone="UTC")
        except pl.exceptions.PolarsError:
            table.fail(0, "time is neither a number nor a date and time such as 2025-01-31T12:00:00")
        table.reject(moments.is_null().to_numpy(), lambda row: "time is not a date and time like those above")
        cells = moments
    if cells.dtype in (pl.Datetime, pl.Date):
        table = replace(table, frame=pl.DataFrame({"time": cells.dt.epoch("us") / 1e6}))
    time = table.numbers("time", least=-np.inf)
    before = np.append(last, time[:-1])
    table.reject(
        time < before,
        lambda row: f"its time is {before[row] - time[row]:g} before that of the row above; sort the trace by time",
    )
    return time


class _Spool:
    """Batches of columns in a temporary file, which goes when they are no longer needed."""

    def __init__(self, source: PathLike) -> None:
        self.source, self.lock, self.file = source, threading.Lock(), tempfile.TemporaryFile()  # noqa: SIM115
        self.places: list[tuple[int, int]] = []  # each batch's position and length
        weakref.finalize(self, self.file.close)

    def append(self, *columns: np.ndarray) -> None:
        try:
            self.places.append((self.file.tell(), len(columns[0])))
            for column, kind in zip(columns, SPOOLED, strict=True):
                self.file.write(np.ascontiguousarray(column, kind).data)
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"{self.source}: its temporary copy cannot be written: {error.strerror}; set TMPDIR to a larger disk"
            ) from None

    def batches(self) -> Iterator[tuple[Floats, Ints, Floats]]:
        for position, length in self.places:
            time, pair, size = (np.empty(length, kind) for kind in SPOOLED)
            with self.lock:
                self.file.seek(position)
                for column in (time, pair, size):
                    self.file.readinto(column.data)
            yield time, pair, size
