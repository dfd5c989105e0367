"""The mean cost of a counting queue's size, which is geometric (M/M/1c) or Poisson (M/M/infinity) in the load."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from cachenet.arrays import Floats
from cachenet.errors import InputError
from cachenet.objectives.load_costs import LoadCost, Polynomial, check_shape, tabulate


def moment_cost(queue: str, moment: int) -> Polynomial:
    """E[n^moment], through Stirling numbers of the second kind."""
    stirling = [1]
    for _ in range(moment):
        stirling = [
            parts * same + fewer for parts, (same, fewer) in enumerate(zip([*stirling, 0], [0, *stirling], strict=True))
        ]
    return Polynomial(count * (math.factorial(j) if queue == "mm1c" else 1) for j, count in enumerate(stirling))


class CountCost(LoadCost):
    """The mean of a user's convex cost of the size, less its cost when empty: summed on a fine grid, and splined."""

    MOST_LOAD = 20_000

    def __init__(self, cost: Callable[[int], float], queue: str, most_load: float) -> None:
        from scipy.interpolate import CubicHermiteSpline

        if most_load > self.MOST_LOAD:
            raise InputError(
                f"size_cost is summed for loads up to {self.MOST_LOAD:,}, but a queue at the minimum rate has "
                f"a load of {most_load:g}; raise min_rate"
            )
        self.queue, top = queue, max(1.0, 1.01 * most_load)
        table = tabulate("size_cost", cost, range(self._terms(top) + 1))
        check_shape("size_cost", np.arange(len(table), dtype=np.float64), table, convex=True)
        if table[-1] == table[0]:
            raise InputError("size_cost is the same at every size that these queues reach, so no plan is better")
        self.when_empty, self.rises = float(table[0]), np.maximum(np.diff(table), 0.0)
        self.loads = np.geomspace(1e-7, top, int(math.log(top / 1e-7) / 0.01))
        values, slopes = np.array([(0.0, self.rises[0])] + [self._sum(load) for load in self.loads]).T
        self.spline = CubicHermiteSpline(np.concatenate(([0.0], self.loads)), values, slopes)

    def _terms(self, load: float) -> int:
        return int(80 * load if self.queue == "mm1c" else 3 * load) + 200

    def _sum(self, load: float) -> tuple[float, float]:
        """The mean cost and its slope, from the chance that the size exceeds each n."""
        from scipy.special import gammaln, pdtrc

        n = np.arange(self._terms(load))
        if self.queue == "mm1c":
            exceeds = np.exp((n + 1) * math.log(load / (1 + load)))
            change = exceeds * (n + 1) / (load * (1 + load))
        else:
            exceeds, change = pdtrc(n, load), np.exp(n * math.log(load) - load - gammaln(n + 1))
        parts = self.rises[: len(n)] * exceeds
        if parts[-10:].sum() > 1e-12 * parts.sum() > 1e-40:
            raise InputError(f"size_cost grows too fast: its mean does not converge at a load of {load:g}")
        return float(parts.sum()), float((self.rises[: len(n)] * change).sum())

    def series(self, load: Floats, order: int) -> Floats:
        if order > 2:
            raise InputError("with size_cost, the counting objective has Taylor estimators of order 1 and 2 only")
        return np.maximum(np.array([self.spline(load, n) / math.factorial(n) for n in range(order + 1)]).T, 0.0)
