"""How hot loops are compiled and spread over threads."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from cachenet.arrays import Ints, offsets
from cachenet.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

WORK_PER_BLOCK = 50_000
MOST_BLOCKS = 32


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk wherever some folder is writable."""
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops can use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "nsz", "contract"})


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so counts no references. That tells where it takes dozens of arrays."""
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """Compile a helper that only kernels call. It allocates nothing, so it skips the costly counting of references."""
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def rng_state(rng: np.random.Generator) -> Ints:
    """The state that `uniform` advances."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


@step
def uniform(rng: Ints) -> float:
    """The next number in [0, 1), by SplitMix64."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = rng[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@intrinsic
def _prefetch(typing: Any, address: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), number(0), number(3), number(1)])

    return numba.void(numba.intp), write


@step
def prefetch(array: Any, index: int) -> None:
    """Start loading an entry that will be needed soon. It reads nothing, so any index is safe."""
    _prefetch(np.intp(array.ctypes.data) + np.intp(index) * array.itemsize)  # type: ignore[call-arg]


@step
def locate(values: Ints, begin: int, end: int, wanted: int) -> int:
    """Where the sorted values[begin:end] have the one wanted, or -1."""
    stop = end
    while begin < end:
        middle = (begin + end) // 2
        if values[middle] < wanted:
            begin = middle + 1
        else:
            end = middle
    return begin if begin < stop and values[begin] == wanted else -1


def even_blocks(start: Ints) -> Ints:
    """Split lists with these offsets into runs of about equal work.

    The split depends on the data alone, so sums over blocks are the same on any number of threads.
    """
    count = int(min(MOST_BLOCKS, max(1, start[-1] // WORK_PER_BLOCK)))
    inner = np.searchsorted(start, np.arange(1, count) * (start[-1] / count))
    return np.unique(np.concatenate(([0], inner, [len(start) - 1]))).astype(np.int64)


def thread_count() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def in_blocks(function: Callable[..., Any], blocks: Ints, *arguments: Any) -> list[Any]:
    """Call `function(first, last, *arguments)` for each block, and return the results in order."""
    spans = list(itertools.pairwise(blocks.tolist()))
    most = thread_count()
    threads = min(most, len(spans))
    if threads < 2:
        return [function(first, last, *arguments) for first, last in spans]
    # Neighbouring blocks write to the same cache lines, so those that run together come from far apart.
    lane = -(-len(spans) // threads)
    waiting = iter(sorted(range(len(spans)), key=lambda block: block % lane))
    results: list[Any] = [None] * len(spans)

    def work() -> None:
        for block in waiting:  # the threads share this iterator
            results[block] = function(*spans[block], *arguments)

    helpers = [_helpers(os.getpid(), most - 1).submit(work) for _ in range(threads - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


@functools.lru_cache(maxsize=4)
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Starting a thread takes as long as a small block. Unlike Numba's own pool, these are made anew after a fork."""
    return ThreadPoolExecutor(count, "cachenet")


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
