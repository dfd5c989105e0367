"""The cost of one queue as a convex function of its load, with its Taylor coefficients."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from cachenet.arrays import Floats
from cachenet.errors import InputError
from cachenet.kernels import kernel


class LoadCost(ABC):
    @abstractmethod
    def series(self, load: Floats, order: int) -> Floats:
        """By (load, power): the Taylor coefficients at each load."""

    def value(self, load: Floats) -> Floats:
        return self.series(load, 0)[:, 0]

    def tangent(self, load: Floats) -> tuple[Floats, Floats]:
        """The height and slope, at each load, of a line that is nowhere above the cost."""
        line = self.series(load, 1)
        return line[:, 0], line[:, 1]


class Polynomial(LoadCost):
    def __init__(self, coefficients: Iterable[float]) -> None:
        self.coefficients = np.array(list(coefficients), np.float64)

    def series(self, load: Floats, order: int) -> Floats:
        series = np.empty((order + 1, len(load)))
        for power in range(order + 1):
            _horner(polynomial.polyder(self.coefficients, power) / math.factorial(power), load, series[power])
        return series.T


@kernel
def _horner(coefficients: Floats, x: Floats, result: Floats) -> None:
    result[:] = 0.0
    for power in range(len(coefficients) - 1, -1, -1):
        for at in range(len(x)):
            result[at] = result[at] * x[at] + coefficients[power]


class Erlang(LoadCost):
    """A metric of M/M/k, or of M/D/1 by the Pollaczek-Khinchine formula, whose wait is half of M/M/1's.

    `link-delay` is in units of one over the bandwidth.
    """

    def __init__(self, servers: int, metric: str, wait_factor: float = 1.0) -> None:
        self.servers, self.metric, self.wait_factor = servers, metric, wait_factor
        terms = np.cumprod([1.0] + [servers / n for n in range(1, servers + 1)])  # servers^n / n!
        # Erlang's C formula as a ratio of polynomials whose coefficients are all positive.
        self.busy = Polynomial([0.0] * servers + [terms[-1]])
        self.total = Polynomial(terms[:-1] * (1 - np.arange(servers) / servers))

    def series(self, load: Floats, order: int) -> Floats:
        wait = _divide(self.busy.series(load, order), self.total.series(load, order))
        if self.metric == "wait-probability":
            return wait
        delay = self.wait_factor * _divide(wait, Polynomial([1, -1]).series(load, order))
        delay[:, 0] += self.servers
        if self.metric == "link-delay":
            return delay
        size = delay * load[:, np.newaxis]  # Little's law
        size[:, 1:] += delay[:, :-1]
        return size


def _divide(top: Floats, bottom: Floats) -> Floats:
    ratio = np.empty(top.shape)
    for power in range(top.shape[1]):
        known = (ratio[:, :power] * bottom[:, power:0:-1]).sum(axis=1)
        ratio[:, power] = (top[:, power] - known) / bottom[:, 0]
    return ratio


class Excess(LoadCost):
    """The square of the load above a level."""

    def __init__(self, level: float) -> None:
        self.level = level

    def series(self, load: Floats, order: int) -> Floats:
        return Polynomial([0, 0, 1]).series(load - self.level, order) * (load > self.level)[:, np.newaxis]


def tabulate(name: str, function: Callable[[Any], float], arguments: Iterable[Any]) -> Floats:
    """Call a user's cost, and refuse values that are no costs."""
    values = []
    for argument in arguments:
        try:
            values.append(float(function(argument)))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"{name}({argument}) failed: {error}") from error
        if not 0 <= values[-1] < 1e200:
            raise InputError(f"{name}({argument}) is {values[-1]}; a cost must be from 0 to 1e200")
    return np.array(values)


def check_shape(name: str, x: Floats, cost: Floats, *, convex: bool) -> None:
    """Refuse a cost that falls, or that should be convex and is not. The bound would be false."""
    step, noise = np.diff(x), 1e-12 * cost[1:]
    slope = np.diff(cost) / step
    if (falls := slope * step < -noise).any():
        raise InputError(f"{name} must not decrease, but it does after {x[falls.argmax()]:g}")
    if convex and (bends := np.diff(slope) < -noise[1:] * (1 / step[1:] + 1 / step[:-1])).any():
        raise InputError(f"{name} must be convex, but it is not at {x[bends.argmax() + 1]:g}")


class SizeCost(LoadCost):
    """The mean of a user's cost of an M/M/1 queue's size: c(0) + the sum of (c(n + 1) - c(n)) load^(n + 1)."""

    MOST_TERMS = 5_000_000

    def __init__(self, cost: Callable[[int], float]) -> None:
        self.cost, self.table = cost, np.empty(0)

    def series(self, load: Floats, order: int) -> Floats:
        series = np.empty((len(load), order + 1))
        # Loads are taken in bands, because the number of terms that matter grows as 1 / (1 - load).
        band = np.ceil(np.log2((80 + 8 * order) / (1 - load)))
        for bits in np.unique(band):
            chosen = np.flatnonzero(band == bits)
            series[chosen] = self._polynomial(int(2**bits), load[chosen].max()).series(load[chosen], order)
        return series

    def _polynomial(self, terms: int, load: float) -> Polynomial:
        if terms > self.MOST_TERMS:
            raise InputError(f"size_cost cannot be summed at a load of {load}, which is too close to 1")
        if terms > len(self.table):
            more = tabulate("size_cost", self.cost, range(len(self.table), terms))
            self.table = np.concatenate((self.table, more))
            check_shape("size_cost", np.arange(terms, dtype=np.float64), self.table, convex=False)
        rises = np.maximum(np.diff(self.table[:terms], prepend=0.0), 0.0)
        parts = rises * load ** np.arange(terms)
        if parts[3 * terms // 4 :].sum() > 1e-10 * parts.sum() > 0 and self.table[terms // 2] > 0:
            raise InputError(f"size_cost grows too fast: its mean does not converge at a load of {load:g}")
        return Polynomial(rises)


class FunctionCost(LoadCost):
    """A user's convex cost of the load, known only by its values."""

    STEP = 1e-6

    def __init__(self, cost: Callable[[float], float]) -> None:
        self.cost = cost
        grid = np.linspace(0, 0.9995, 2000)
        check_shape("load_cost", grid, self.value(grid), convex=True)

    def value(self, load: Floats) -> Floats:
        return tabulate("load_cost", self.cost, load.tolist())

    def tangent(self, load: Floats) -> tuple[Floats, Floats]:
        centre = np.maximum(load, self.STEP)
        before, middle, after = (self.value(centre + side * self.STEP) for side in (-1, 0, 1))
        slope = np.maximum(after - before, 0.0) / (2 * self.STEP)
        # A chord is above a convex curve only between its ends, and by at most twice its lead at the middle.
        height = 2 * middle - (before + after) / 2 - 1e-9 * middle
        return height + slope * (load - centre), slope

    def series(self, load: Floats, order: int) -> Floats:
        """From the polynomial through nearby points."""
        if order == 0:
            return self.value(load)[:, np.newaxis]
        radius, count = 0.05 * (1 - load), order + 5
        centre = np.maximum(load, radius)
        points = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        values = self.value((centre + np.outer(points, radius)).ravel()).reshape(count, len(load))
        fitted = polynomial.polyfit(points, values, count - 1)
        at = (load - centre) / radius
        derivatives = (polynomial.polyval(at, polynomial.polyder(fitted, n), tensor=False) for n in range(order + 1))
        return np.array([value / math.factorial(n) / radius**n for n, value in enumerate(derivatives)]).T
