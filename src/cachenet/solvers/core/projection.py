"""A step of the shares along their scores, projected back into the caches."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Floats
from cachenet.kernels import in_blocks, kernel, step, summing_kernel
from cachenet.solvers.core.problem import Caches, Problem


def move_shares(
    problem: Problem, threshold: Floats, score: Floats, stride: Floats, shares: Floats, extrapolated: Floats
) -> None:
    """Each free share moves by stride * (score - threshold * size), at the least threshold that fits its node.

    `threshold` is updated in place, and `extrapolated` gets twice the new shares less the old.
    """
    in_blocks(_move_shares, problem.hops.node_blocks, problem.caches, threshold, score, stride, shares, extrapolated)


@step
def clamp(share: float) -> float:
    share = share if share > 0.0 else 0.0
    return share if share < 1.0 else 1.0


@kernel
def _move_shares(
    first: int, last: int, caches: Caches, threshold: Floats,
    score: Floats, stride: Floats, shares: Floats, extrapolated: Floats,
) -> None:  # fmt: skip
    for node in range(first, last):
        here = slice(caches.node_start[node], caches.node_start[node + 1])
        size, free, scores, strides = caches.size[here], caches.free[here], score[here], stride[here]
        own, ahead = shares[here], extrapolated[here]
        level = threshold[node] = _fill(size, scores, strides, own, caches.room[node], threshold[node])
        for at in range(len(own)):
            moved = clamp(own[at] + strides[at] * (scores[at] - level * size[at]))
            moved *= (strides[at] > 0) | (not free[at])  # a slot that is not free has no stride, and stays
            own[at], ahead[at] = moved, 2 * moved - own[at]


@summing_kernel
def _usage(size: Floats, score: Floats, stride: Floats, shares: Floats, threshold: float) -> tuple[float, float]:
    """The room that the moved shares take, and how fast that falls with the threshold."""
    used, slope = 0.0, 0.0
    for at in range(len(size)):
        moved = shares[at] + stride[at] * (score[at] - threshold * size[at])
        used += size[at] * clamp(moved) * (stride[at] > 0)
        slope += size[at] * size[at] * stride[at] * ((moved > 0) & (moved < 1))
    return used, slope


@kernel
def _fill(size: Floats, score: Floats, stride: Floats, shares: Floats, room: float, threshold: float) -> float:
    """Newton's method from the last threshold, with bisection as a guard."""
    low, high, leap = -1.0, np.inf, 2.0
    for _ in range(80):
        used, slope = _usage(size, score, stride, shares, threshold)
        if abs(used - room) <= 1e-10 * room or (threshold == 0 and used < room):
            break
        if used > room:
            low = threshold
        else:
            high = threshold
        guess = max(0.0, threshold + (used - room) / slope) if slope > 0 else -1.0
        if not low < guess < high:
            leap *= 2  # prices can span hundreds of orders of magnitude
            if high == np.inf:
                guess = threshold * leap
                for at in range(len(size) if threshold == 0 else 0):
                    guess = max(guess, 0.04 / (stride[at] * size[at]) if stride[at] > 0 else 0.0)
            elif low <= 0:
                guess = high / leap if low == 0 or leap < 16 else 0.0
            else:
                guess = np.sqrt(low) * np.sqrt(high)
        threshold = guess
    return threshold
