"""A step of the shares along their scores, projected back into the caches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats
from cachenet.kernels import in_blocks, kernel, step, summing_kernel
from cachenet.solvers.core.problem import Caches, Problem


class Iterate(NamedTuple):
    shares: Floats  # by slot
    extrapolated: Floats  # by slot: twice the shares, less the previous ones
    shadow_price: Floats  # by node: the score per size that fills it


def move_shares(problem: Problem, point: Iterate, score: Floats, step_size: Floats) -> None:
    """Each free share moves by step_size * (score - shadow_price * size), at the least price that fits its node."""
    in_blocks(_move_shares, problem.hops.node_blocks, problem.caches, point, score, step_size)


def usage_at(problem: Problem, point: Iterate, score: Floats, step_size: Floats) -> Floats:
    """By node: the room that the shares would take after a step at the present shadow prices."""
    used = np.empty(len(problem.caches.room))
    in_blocks(_usage_at, problem.hops.node_blocks, problem.caches, point, score, step_size, used)
    return used


@kernel
def _usage_at(
    first: int, last: int, caches: Caches, point: Iterate, score: Floats, steps: Floats, used: Floats
) -> None:
    for node in range(first, last):
        here = slice(caches.node_start[node], caches.node_start[node + 1])
        used[node] = _usage(caches.size[here], score[here], steps[here], point.shares[here], point.shadow_price[node])[
            0
        ]


@step
def clamp(share: float) -> float:
    share = share if share > 0.0 else 0.0
    return share if share < 1.0 else 1.0


@kernel
def _move_shares(first: int, last: int, caches: Caches, point: Iterate, score: Floats, step_size: Floats) -> None:
    for node in range(first, last):
        here = slice(caches.node_start[node], caches.node_start[node + 1])
        size, free, scores, steps = caches.size[here], caches.free[here], score[here], step_size[here]
        own, ahead = point.shares[here], point.extrapolated[here]
        price = point.shadow_price[node] = _fill(size, scores, steps, own, caches.room[node], point.shadow_price[node])
        for at in range(len(own)):
            moved = clamp(own[at] + steps[at] * (scores[at] - price * size[at]))
            moved *= (steps[at] > 0) | (not free[at])  # a slot that is not free takes no step, and stays
            own[at], ahead[at] = moved, 2 * moved - own[at]


@summing_kernel
def _usage(size: Floats, score: Floats, step_size: Floats, shares: Floats, price: float) -> tuple[float, float]:
    """The room that the moved shares take, and how fast that falls with the shadow price."""
    used, slope = 0.0, 0.0
    for at in range(len(size)):
        moved = shares[at] + step_size[at] * (score[at] - price * size[at])
        used += size[at] * clamp(moved) * (step_size[at] > 0)
        slope += size[at] * size[at] * step_size[at] * ((moved > 0) & (moved < 1))
    return used, slope


@kernel
def _fill(size: Floats, score: Floats, step_size: Floats, shares: Floats, room: float, price: float) -> float:
    """Newton's method from the last shadow price, with bisection as a guard."""
    low, high, factor = -1.0, np.inf, 2.0
    for _ in range(80):
        used, slope = _usage(size, score, step_size, shares, price)
        if abs(used - room) <= 1e-10 * room or (price == 0 and used < room):
            break
        if used > room:
            low = price
        else:
            high = price
        guess = max(0.0, price + (used - room) / slope) if slope > 0 else -1.0
        if not low < guess < high:
            factor *= 2  # prices can span hundreds of orders of magnitude
            if high == np.inf:
                guess = price * factor
                for at in range(len(size) if price == 0 else 0):
                    guess = max(guess, 0.04 / (step_size[at] * size[at]) if step_size[at] > 0 else 0.0)
            elif low <= 0:
                guess = high / factor if low == 0 or factor < 16 else 0.0
            else:
                guess = np.sqrt(low) * np.sqrt(high)
        price = guess
    return price
