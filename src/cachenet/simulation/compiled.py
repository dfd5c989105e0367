"""What the simulation's kernels share: small inlined steps, and random numbers."""

from __future__ import annotations

from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from cachenet.arrays import Ints
from cachenet.kernels import Function

# Each use of chance has its own stream, so that every policy sees the same requests.
TIMES, TYPES, RATES, ROUTES, POLICY, SAMPLES, SERVICE = range(7)

NEAR = 30_000  # tables of up to this many entries stay in the processor's cache
AHEAD = 16  # larger ones are fetched this many requests early

# Numba compiles a step again for each type of integer that it is called with, so callers settle on one.
as_int: Any = np.int64


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def step(function: Function) -> Function:
    """Compile a helper that only kernels call. It allocates nothing, so it skips the costly counting of references."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))  # type: ignore[call-overload]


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


def dice_from(rng: np.random.Generator) -> Ints:
    """The state that `uniform` advances."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


@step
def uniform(dice: Ints) -> float:
    """The next number in [0, 1), by SplitMix64."""
    dice[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = dice[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
