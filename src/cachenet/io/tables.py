"""Read and write one table, as CSV or Parquet."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from cachenet.errors import InputError
from cachenet.io import limits
from cachenet.io.delimited import guarded, read_delimited
from cachenet.io.files import PathLike, atomic_file
from cachenet.io.streams import head
from cachenet.model.table import Table

PARQUET_MARK = b"PAR1"
PARQUET_BATCH_ROWS = 500_000


def read_table(path: PathLike, columns: Sequence[str] = ()) -> Table:
    """Read a table whose header has `columns`. CSV cells stay text."""
    batches, rows = [], 0
    for batch in read_batches(path, columns, most=limits.TABLE_ROWS):
        batches.append(batch)
        rows += len(batch)
        _check_rows(path, rows, limits.TABLE_ROWS)
    frame = pl.concat([batch.frame for batch in batches], rechunk=False) if batches[1:] else batches[0].frame
    return replace(batches[0], frame=frame, row_number=np.concatenate([batch.row_number for batch in batches]))


def read_batches(path: PathLike, columns: Sequence[str] = (), *, most: float = np.inf) -> Iterator[Table]:
    """Read a table of any length in bounded memory, as one or more batches of rows with their true row numbers."""
    if head(path).startswith(PARQUET_MARK):
        return read_parquet(path, most)
    if Path(path).suffix.lower() == ".parquet":
        raise InputError(f"{path}: is not a Parquet file, though it is named like one")
    return read_delimited(path, lambda keys: len(set(columns) & set(keys)))


def read_parquet(path: PathLike, most: float = np.inf) -> Iterator[Table]:
    try:
        scan = pl.scan_parquet(Path(path).absolute(), glob=False, hive_partitioning=False)
        rows = scan.select(pl.len()).collect().item()
        _check_rows(path, rows, most)
        for first in range(0, max(rows, 1), PARQUET_BATCH_ROWS):
            frame = scan.slice(first, PARQUET_BATCH_ROWS).collect()
            yield Table(str(path), frame, np.arange(first + 1, first + frame.height + 1))
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read as Parquet: {cause}") from None


def _check_rows(path: PathLike, rows: int, most: float) -> None:
    if rows > most:
        raise InputError(f"{path}: has more than the limit of {most:,} rows")


@contextmanager
def disk_errors() -> Iterator[None]:
    """Polars wraps some failures to write in errors of its own."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        if code := re.search(r"\(os error (\d+)\)", str(error)):
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from None
        raise


def write_table(frame: pl.DataFrame | pl.LazyFrame, path: PathLike, *, quoted: bool = False) -> None:
    """A lazy frame is streamed, and for CSV its names must be `guarded`, which also says if they are `quoted`."""
    with atomic_file(path) as scratch, disk_errors():
        if Path(path).suffix.lower() == ".parquet":
            frame.lazy().sink_parquet(scratch, compression_level=1)
            return
        if isinstance(frame, pl.DataFrame):
            columns, quoted = guarded(frame)
            frame = pl.DataFrame(columns)
        with scratch.open("wb") as file:
            frame.lazy().sink_csv(file, quote_style="non_numeric" if quoted else "necessary")
