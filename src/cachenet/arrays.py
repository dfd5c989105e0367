"""Flat arrays: their types, and ragged lists kept as values with offsets."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64, unless a comment says otherwise
Ints = NDArray[Any]  # int32 or int64
Bools = NDArray[np.bool_]


def offsets(counts: Ints) -> Ints:
    """Where each list starts, then where the last one ends."""
    start = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=start[1:])
    return start


def owners(start: Ints) -> Ints:
    """For each value, the list that it belongs to."""
    return np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))


def select(start: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Pick lists by index. Return their new offsets, and the old positions of their values."""
    counts = start[1:][chosen] - start[chosen]
    new_start = offsets(counts)
    positions = np.repeat(start[chosen] - new_start[:-1], counts)
    positions += np.arange(len(positions))
    return new_start, positions


def totals(index: Ints, values: Floats, count: int) -> Floats:
    """Sum `values` by `index`."""
    return np.bincount(index, values, count).astype(np.float64, copy=False)


def dot(left: Floats, right: Floats) -> float:
    """A dot product that, unlike BLAS, rounds the same way on any number of threads."""
    return float(np.einsum("i,i->", left, right))


def find(sorted_keys: Ints, keys: Ints) -> Ints:
    """The position of each key among `sorted_keys`, or -1."""
    if not len(sorted_keys):
        return np.full(len(keys), -1, np.int64)
    position = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[position] == keys, position, -1)


def pair_keys(first: Ints, second: Ints) -> Ints:
    """One integer per pair, which sorts as the pairs do."""
    return (first.astype(np.int64) << 32) + second


def first_places(code: Ints, known: int) -> Ints:
    """Where each code from `known` on first stands, among codes that were given out in order."""
    return np.flatnonzero(code > np.maximum.accumulate(np.append(known - 1, code[:-1])))
