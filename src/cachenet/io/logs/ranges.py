"""Ranges of an object, as requests for the slices that they touch. Caches that store ranges do the same."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from cachenet.arrays import Ints, offsets, owners
from cachenet.io import limits

SLICE_BYTES = 1 << 20
SLICE_MARK = "#bytes="
_ROWS_AT_ONCE = 500_000


def repeated(frame: pl.DataFrame, counts: Ints) -> Iterator[tuple[pl.DataFrame, pl.Series]]:
    """Each row so many times, in order and in batches, with the number of each copy."""
    start, first = offsets(counts), 0
    while first < len(counts):
        last = max(first + 1, int(np.searchsorted(start, start[first] + _ROWS_AT_ONCE, "right")) - 1)
        row = owners(start[first : last + 1]) + first
        if len(row):
            yield frame[row], pl.Series(np.arange(start[first], start[last]) - start[row])
        first = last


def sliced(frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Turn each row that has a `first` byte into a row for each slice that its `size` reaches.

    A slice's `size` is the part of it that was sent, and its `room` is how far into it that part reaches.
    """
    first, size = pl.col("first"), pl.col("size")
    end = first + size.fill_null(0)
    count = ((end / SLICE_BYTES).ceil() - (first // SLICE_BYTES)).clip(1)
    frame = frame.with_columns(first=pl.when((count <= limits.REQUESTS_PER_LINE) & (end < 2**53)).then(first))
    for rows, copy in repeated(frame, frame.select(count.fill_null(1).cast(pl.Int64)).to_series().to_numpy()):
        low = (first // SLICE_BYTES + pl.lit(copy)) * SLICE_BYTES
        high = pl.min_horizontal(end, low + SLICE_BYTES)
        bounds = low.cast(pl.Int64), low.cast(pl.Int64) + (SLICE_BYTES - 1)
        yield rows.with_columns(
            item=pl.coalesce(pl.format("{}" + SLICE_MARK + "{}-{}", "item", *bounds), "item"),
            size=pl.when(first.is_null() | size.is_null()).then(size).otherwise(high - pl.max_horizontal(first, low)),
            room=pl.when(first.is_null()).then("room").when(pl.col("room").is_not_null() & (size > 0)).then(high - low),
        ).drop("first")


def objects_of(items: pl.Series) -> pl.Series:
    """The object that each item is a slice of, or the item itself."""
    if not items.str.contains(SLICE_MARK, literal=True).any():
        return items
    return items.str.replace(f"{SLICE_MARK}[0-9]+-[0-9]+$", "")
