"""Read and write one table, as CSV or Parquet."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from cachenet.errors import InputError
from cachenet.io.files import PathLike, atomic_file
from cachenet.model.table import Table


def read_table(path: PathLike, columns: Sequence[str] = ()) -> Table:
    """Read a table whose header has `columns`. CSV cells stay text."""
    try:
        if Path(path).suffix.lower() == ".parquet":
            frame = pl.read_parquet(path, glob=False)
            return Table(str(path), frame, np.arange(1, frame.height + 1))
        frame = pl.read_csv(path, infer_schema=False, glob=False, raise_if_empty=False)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path}: cannot be read: {str(error).splitlines()[0]}") from None
    return Table(str(path), frame, np.arange(2, frame.height + 2))


def write_table(frame: pl.DataFrame, path: PathLike) -> None:
    with atomic_file(path) as scratch:
        if Path(path).suffix.lower() == ".parquet":
            frame.write_parquet(scratch)
        else:
            frame.write_csv(scratch)
