"""libCacheSim's oracleGeneral traces: 24-byte records without a header."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from cachenet.errors import InputError
from cachenet.io.files import PathLike
from cachenet.io.streams import byte_blocks
from cachenet.model.table import Table

RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


def _whole_records(data: bytes) -> np.ndarray:
    return np.frombuffer(data, RECORD, len(data) // RECORD.itemsize)


def _is_sound(records: np.ndarray) -> np.ndarray:
    """The next access is a request's position, or for none -1 or the largest number. No text looks like that."""
    following = records["next"]
    return (following >= -1) & ((following < 1 << 40) | (following == np.iinfo(np.int64).max))


def fits(start: bytes) -> bool:
    records = _whole_records(start)
    return bool(_is_sound(records).all() and records["size"].any())


def read_oracle(path: PathLike) -> Iterator[Table]:
    rest, done = b"", 0
    for block in byte_blocks(path):
        block = rest + block
        records = _whole_records(block)
        if not (sound := _is_sound(records)).all():
            raise InputError(f"{path}, record {done + sound.argmin() + 1}: is damaged; its next access is no position")
        rest, done = block[records.nbytes :], done + len(records)
        frame = pl.DataFrame({name: np.ascontiguousarray(records[name]) for name in ("time", "id", "size")})
        yield Table(str(path), frame, np.arange(done - len(records), done))
    if rest:
        raise InputError(f"{path}, record {done + 1}: is cut short, at {len(rest)} of {RECORD.itemsize} bytes")
