"""A cost as kernels see it: a sum over groups of a rising curve of the group's flow.

A group's flow is its base plus the weights of its hops that miss. A hop has one group in each layer.
With no layer at all, the cost is the sum of the weights that miss.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import kernel, step

FACTOR, OFFSET, SCALE, POWER, SHIFT = range(5)
PLAIN_FORM = {"factor": 1.0, "offset": 0.0, "scale": 1.0, "power": 1.0, "shift": 0.0}


class Groups(NamedTuple):
    """With x = offset + scale * flow, a group costs factor * curve(x).

    The curve joins the `points`, if there are any. Otherwise it is (x + shift) ** power, or a logarithm for power 0.
    """

    group: Ints  # by (layer, hop)
    weight: Floats  # by (layer, hop); one row if there is no layer
    base: Floats  # by group
    form: Floats  # by (group, FACTOR .. SHIFT)
    points: Floats  # x in row 0, rising, and the curve in row 1; straight on beyond the last


def make_groups(group: Ints, weight: Floats, base: Floats, points: Floats | None = None, **shape: Any) -> Groups:
    """`shape` changes columns of `PLAIN_FORM`, each to one number or to one for each group."""
    form = np.empty((len(base), len(PLAIN_FORM)))
    for column, values in enumerate((PLAIN_FORM | shape).values()):
        form[:, column] = values
    points = np.empty((2, 0)) if points is None else np.ascontiguousarray(points)
    if weight.ndim == 1:
        weight = np.tile(weight, (len(group), 1)) if len(group) > 1 else weight[np.newaxis]
    return Groups(np.ascontiguousarray(group, np.int32), weight, base, form, points)


def linear_groups(price: Floats) -> Groups:
    return make_groups(np.empty((0, len(price)), np.int32), price, np.empty(0))


def group_flows(groups: Groups, miss: Floats) -> Floats:
    return _add_flows(groups.group, groups.weight, miss, groups.base.copy())


@kernel
def _add_flows(group: Ints, weight: Floats, miss: Floats, flow: Floats) -> Floats:
    for layer in range(len(group)):
        for hop in range(len(miss)):
            flow[group[layer, hop]] += weight[layer, hop] * miss[hop]
    return flow


@kernel
def tangent_points(group: Ints, top: Floats, length: Floats, chance: Floats, mean: Floats) -> Floats:
    """Where each group's tangent gives the best bound, when parts above it are counted along the curve instead.

    Each hop adds, with its chance, the stretch of `length` that ends at `top`. The answer is the largest point that
    equals the mean total of the stretches cut off at it. Newton's method finds it from the uncut `mean`.
    """
    point = mean.copy()
    for _ in range(4):
        cut, slope = np.zeros(len(mean)), np.zeros(len(mean))
        is_moving = False
        for hop in range(len(group)):
            over = top[hop] - point[group[hop]]
            if over > 1e-9 * top[hop] and chance[hop] > 0:
                cut[group[hop]] += chance[hop] * min(over, length[hop])
                slope[group[hop]] += chance[hop] * (over <= length[hop])
        for at in range(len(mean)):
            surplus = point[at] - (mean[at] - cut[at])
            if surplus > 1e-6 * mean[at] and slope[at] < 1:
                point[at], is_moving = max(0.0, point[at] - surplus / (1 - slope[at])), True
        if not is_moving:
            break
    return point


@step
def group_cost(form: Floats, points: Floats, group: int, flow: float) -> float:
    x = form[group, OFFSET] + form[group, SCALE] * flow
    if x < 1e-11 * form[group, OFFSET]:
        x = 0.0  # what is left of a difference of equal sums; a steep curve would magnify it
    if points.shape[1] == 0:
        x += form[group, SHIFT]
        return form[group, FACTOR] * (np.log(x) if form[group, POWER] == 0 else x ** form[group, POWER])
    low, high = 0, points.shape[1] - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if points[0, middle] <= x:
            low = middle
        else:
            high = middle
    slope = (points[1, high] - points[1, low]) / (points[0, high] - points[0, low])
    return form[group, FACTOR] * (points[1, low] + slope * (x - points[0, low]))
