"""The nearest shares that fit a cache, in the norm that weighs each by its size."""

from __future__ import annotations

from cachenet.arrays import Floats, Ints
from cachenet.kernels import kernel, step


@kernel
def project(node_start: Ints, size: Floats, room: Floats, share: Floats) -> None:
    for node in range(len(room)):
        project_cache(size, share, node_start[node], node_start[node + 1], room[node])


@step
def project_cache(size: Floats, share: Floats, first: int, last: int, room: float) -> float:
    """Move shares of at least 0 to `clip(share - level, 0, 1)`, and return the level.

    The room used is piecewise linear in the level, so Newton's step is exact once it starts from the right piece;
    bisection guards it until then.
    """
    low = high = level = 0.0
    for slot in range(first, last):
        high = max(high, share[slot])
    while True:
        used = slope = 0.0
        for slot in range(first, last):
            part = share[slot] - level
            used += size[slot] * min(max(part, 0.0), 1.0)
            slope += size[slot] * ((part > 0) & (part <= 1))
        excess = used - room
        if abs(excess) <= 1e-13 * min(room, 1e3 * slope) or (excess < 0 and level == 0):
            break
        low, high = (level, high) if excess > 0 else (low, level)
        level += excess / slope
        if not low < level < high:
            level = (low + high) / 2
        if not low < level < high:
            level = high
            break
    for slot in range(first, last):
        share[slot] = min(max(share[slot] - level, 0.0), 1.0)
    return level
