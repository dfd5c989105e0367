"""How hot loops are compiled and spread over threads."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np

from cachenet.arrays import Ints, offsets

Function = TypeVar("Function", bound=Callable[..., Any])

WORK_PER_BLOCK = 50_000
MOST_BLOCKS = 32


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk wherever some folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def even_blocks(start: Ints) -> Ints:
    """Split lists with these offsets into runs of about equal work.

    The split depends on the data alone, so sums over blocks are the same on any number of threads.
    """
    count = int(min(MOST_BLOCKS, max(1, start[-1] // WORK_PER_BLOCK)))
    inner = np.searchsorted(start, np.arange(1, count) * (start[-1] / count))
    return np.unique(np.concatenate(([0], inner, [len(start) - 1]))).astype(np.int64)


def in_blocks(function: Callable[..., Any], blocks: Ints, *arguments: Any) -> list[Any]:
    """Call `function(first, last, *arguments)` for each block, and return the results in order."""
    spans = list(itertools.pairwise(blocks.tolist()))
    threads = min(numba.config.NUMBA_NUM_THREADS, len(spans))  # type: ignore[attr-defined]
    if threads < 2:
        return [function(first, last, *arguments) for first, last in spans]
    # Plain threads, unlike Numba's own pool, survive a fork and calls from several threads.
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda span: function(*span, *arguments), spans))


def group_by(key: Ints, count: int) -> tuple[Ints, Ints]:
    """Stable counting sort. Return each key's offsets, and the positions in key order."""
    key = key.astype(np.int32, copy=False)
    start = offsets(np.bincount(key, minlength=count))
    order = np.empty(len(key), np.int32)
    _scatter(key, start[:-1].copy(), order)
    return start, order


@kernel
def _scatter(key: Ints, cursor: Ints, order: Ints) -> None:
    for position in range(len(key)):
        order[cursor[key[position]]] = position
        cursor[key[position]] += 1
