"""What the simulation's kernels share: streams of random numbers, and prefetching."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from cachenet.kernels import step

# Each use of chance has its own stream, so that every policy sees the same requests.
TIMES, TYPES, RATES, ROUTES, POLICY, SAMPLES, SERVICE, COSTS = range(8)

NEAR = 30_000  # tables of up to this many entries stay in the processor's cache
AHEAD = 16  # larger ones are fetched this many requests early

# Numba compiles a step again for each type of integer that it is called with, so callers settle on one.
as_int: Any = np.int64


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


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
    """Start loading an entry that will be needed `AHEAD` requests later. It reads nothing, so any index is safe."""
    _prefetch(np.intp(array.ctypes.data) + np.intp(index) * array.itemsize)  # type: ignore[call-arg]
