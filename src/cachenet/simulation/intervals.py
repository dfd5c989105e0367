"""95% confidence intervals by batch means: the measured time is cut into equal parts, taken as independent."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cachenet.arrays import Floats

PARTS = 20
STUDENT = 2.093024054  # the 97.5% point of Student's t with PARTS - 1 degrees of freedom


def half_width(parts: Floats) -> Any:
    """Of the mean over the first axis. Subtracting one part makes it exactly 0 where all are equal."""
    return STUDENT * np.std(parts - parts[0], axis=0, ddof=1) / math.sqrt(PARTS)


def mean(parts: Floats) -> tuple[float, float]:
    return float(parts.mean()), float(half_width(parts))


def ratio(above: Floats, below: Floats) -> tuple[float, float]:
    """The ratio of two sums, and its half-width by the delta method. Nothing out of nothing is 0."""
    if not below.any():
        return 0.0, 0.0
    value = float(above.sum() / below.sum())
    return value, float(half_width(above - value * below) / below.mean())
