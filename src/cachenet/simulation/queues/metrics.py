"""The queue objectives as measured, each with the half-width of its interval."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats
from cachenet.errors import InputError
from cachenet.simulation.intervals import PARTS, mean, ratio


class Parts(NamedTuple):
    """By (part, station): averages over time, summed over the station's queues."""

    size: Floats
    moment: Floats  # of the size
    full: Floats  # the share of time with every server busy
    arrivals: Floats
    load: Floats

    @classmethod
    def zeros(cls, stations: int) -> Parts:
        return cls(*np.zeros((len(cls._fields), PARTS, stations)))


Metric = Callable[[Parts, Floats], tuple[float, float]]  # also given the requests per unit time, by part

METRICS: dict[str, Metric] = {
    "size": lambda parts, requests: mean(parts.size.sum(axis=1)),
    "delay": lambda parts, requests: ratio(parts.size.sum(axis=1), requests),
    "load": lambda parts, requests: mean(parts.load.sum(axis=1)),
}


def metric_of(objective: Any) -> Metric:
    if objective.name == "counting":
        return lambda parts, requests: mean(parts.moment.sum(axis=1))
    if objective.metric not in METRICS:
        raise InputError(f"a simulation can measure the metrics {', '.join(METRICS)}, but not a function of the load")
    return METRICS[objective.metric]
