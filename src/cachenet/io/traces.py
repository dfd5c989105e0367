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
from cachenet.errors import InputError, note
from cachenet.io.files import PathLike
from cachenet.io.tables import read_batches
from cachenet.model.scenario import Scenario
from cachenet.model.table import Table
from cachenet.simulation.replay import Trace, catalog

COLUMNS = ("time", "node", "item")
RECORD = np.dtype([("time", "f8"), ("pair", "i8"), ("size", "f8")])
RECORDS_PER_READ = 1 << 18


def load_trace(path: PathLike, scenario: Scenario) -> Trace:
    """Read and check a CSV or Parquet table of requests: `time, node, item, [size]`, in order of time.

    Times are numbers, or dates and times, which count in seconds. The requests wait in a temporary file, so a trace
    of any length fits in memory, and any number of policies can replay it.
    """
    node_names, item_names = scenario.nodes.name, catalog(scenario.items)[0]
    nodes, items = _Names("node", node_names), _Names("item", item_names)
    pairs = pl.DataFrame(schema={"pair": pl.Int64, "count": pl.Int64, "largest": pl.Float64})
    first, last, spool = None, -np.inf, _Spool(path)
    for batch in read_batches(path, COLUMNS):
        table = batch.with_columns(COLUMNS, ("size",))
        if not len(table):
            continue
        time = _times(table, last)
        first, last = time[0] if first is None else first, time[-1]
        records = np.empty(len(table), RECORD)
        records["time"], records["size"] = time - first, table.numbers("size", np.nan)
        records["pair"] = pair_keys(nodes.find(table), items.find(table))
        spool.append(records)
        seen = pl.DataFrame({"pair": records["pair"], "largest": records["size"]}, nan_to_null=True)
        pairs = pl.concat([pairs, seen.select("pair", pl.lit(1, pl.Int64).alias("count"), "largest")])
        pairs = pairs.group_by("pair").agg(pl.sum("count"), pl.max("largest"))
    if first is None:
        raise InputError(f"{path}: has no requests")
    if last == first:
        note(f"{path}: all its requests have the same time, so they count as one unit of time")
    pairs = pairs.sort("pair")
    keys = pairs["pair"].to_numpy()
    spool.number_pairs(pairs.select("pair").with_row_index())
    return Trace(
        source=str(path),
        duration=float(last - first) or 1.0,
        node=pl.Series(node_names, dtype=pl.String)[keys >> 32],
        item=pl.Series(item_names, dtype=pl.String)[keys & 0xFFFFFFFF],
        count=pairs["count"].to_numpy(),
        largest=pairs["largest"].to_numpy(),
        read=spool.columns,
    )


class _Names:
    """A look-up that is built once for all batches."""

    def __init__(self, column: str, names: list[str]) -> None:
        self.column, self.names, self.kind = column, names, pl.Enum(pl.Series(names, dtype=pl.String))

    def find(self, table: Table) -> Ints:
        codes = table.text(self.column).cast(self.kind, strict=False).to_physical()
        return table.indices(self.column, self.names, self.column) if codes.null_count() else codes.to_numpy()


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
    """Records in a temporary file, which goes when they are no longer needed."""

    def __init__(self, source: PathLike) -> None:
        self.source, self.lock, self.count = source, threading.Lock(), 0
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def append(self, records: np.ndarray) -> None:
        self._write(self.count, records)
        self.count += len(records)

    def number_pairs(self, numbers: pl.DataFrame) -> None:
        """Replace each pair's key by its number, once, so that no replay has to look it up."""
        for first, records in self._blocks():
            keys = pl.DataFrame({"pair": records["pair"]})
            records["pair"] = keys.join(numbers, "pair", "left", maintain_order="left")["index"].to_numpy()
            self._write(first, records)

    def columns(self) -> Iterator[tuple[Floats, Ints, Floats]]:
        for _, records in self._blocks():
            yield records["time"].copy(), records["pair"], records["size"]

    def _write(self, first: int, records: np.ndarray) -> None:
        try:
            self.file.seek(first * RECORD.itemsize)
            self.file.write(records.view(np.uint8).data)
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"{self.source}: its temporary copy cannot be written: {error.strerror}; set TMPDIR to a larger disk"
            ) from None

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        for first in range(0, self.count, RECORDS_PER_READ):
            records = np.empty(min(RECORDS_PER_READ, self.count - first), RECORD)
            with self.lock:
                self.file.seek(first * RECORD.itemsize)
                self.file.readinto(records.view(np.uint8).data)
            yield first, records
