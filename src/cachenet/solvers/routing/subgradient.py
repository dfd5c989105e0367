"""Subgradient steps on the multipliers of `independence`, which give a bound at every step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats
from cachenet.kernels import kernel
from cachenet.solvers.core.control import Control
from cachenet.solvers.routing.independence import LevelDual

FIRST_STEP, LAST_STEP = 0.07, 0.001  # as shares of a multiplier
FLOOR = 0.1  # of its scale, added to a multiplier so that it can leave 0
MOMENTUM, MEMORY = 0.7, 0.98  # of the means of a slope and of its square


class Peak(NamedTuple):
    bound: float
    multiplier: Floats
    shares: Floats  # the mean of the late responses, which nearly solves the relaxation


def climb(dual: LevelDual, start: Floats, steps: Floats, enough: float, control: Control) -> Peak:
    """Raise the bound from the multipliers `start`, with these step sizes. Stop early once it is `enough`.

    Multipliers span many orders of magnitude. So each moves by a share of itself, and its slope counts relative to its
    own recent slopes (as in Kingma and Ba, "Adam: A Method for Stochastic Optimization"). None turns negative.
    """
    multiplier, mean, moments = start.copy(), start.copy(), np.zeros((2, len(start)))
    peak = Peak(-np.inf, start, np.zeros(len(dual.network.problem.kept)))
    for done, step_size in enumerate(steps):
        response = dual.respond(multiplier)
        peak.shares[:] += 8 / (done + 8) * (response.shares - peak.shares)
        if response.bound > peak.bound:
            peak = Peak(response.bound, multiplier.copy(), peak.shares)
        mean += 0.05 * (multiplier - mean)
        if done % 20 == 19 and (bound := dual.respond(mean).bound) > peak.bound:  # the mean smooths out the zigzag
            peak = Peak(bound, mean.copy(), peak.shares)
        if peak.bound >= enough or control.halt:
            break
        _move(multiplier, response.slope, moments, dual.scale, step_size * (1 - MEMORY ** (done + 1)) ** 0.5)
    return peak


def step_sizes(count: float, first: float = FIRST_STEP) -> Floats:
    return np.geomspace(first, LAST_STEP, int(count))


@kernel
def _move(multiplier: Floats, slope: Floats, moments: Floats, scale: Floats, step_size: float) -> None:
    for at in range(len(multiplier)):
        # The tiny terms keep fading means clear of denormal numbers, which are slow.
        mean = moments[0, at] = MOMENTUM * moments[0, at] + (1 - MOMENTUM) * slope[at] + 1e-100
        square = moments[1, at] = MEMORY * moments[1, at] + (1 - MEMORY) * slope[at] ** 2 + 1e-100
        reach = step_size * (multiplier[at] + FLOOR * scale[at])
        multiplier[at] = max(0.0, multiplier[at] + reach * mean / np.sqrt(square))
