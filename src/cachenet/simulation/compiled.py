"""What the simulation's kernels share: streams of random numbers, and prefetching."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.kernels import prefetch as prefetch

# Each use of chance has its own stream, so that every policy sees the same requests.
TIMES, TYPES, RATES, ROUTES, POLICY, SAMPLES, SERVICE, COSTS = range(8)

NEAR = 30_000  # tables of up to this many entries stay in the processor's cache
AHEAD = 16  # larger ones are fetched this many requests early

# Numba compiles a step again for each type of integer that it is called with, so callers settle on one.
as_int: Any = np.int64


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))
