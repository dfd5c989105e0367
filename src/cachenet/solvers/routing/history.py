"""The course of the paper's iterative methods, and their stopping rule."""

from __future__ import annotations

from typing import Any

from cachenet.objectives.routing.costs import RoutingCosts, finite
from cachenet.solvers.routing.network import Routed


class History:
    def __init__(self, costs: RoutingCosts, tolerance: float, *, relative: bool = False) -> None:
        self.costs, self.tolerance, self.relative = costs, tolerance, relative
        self.series: dict[str, list[Any]] = {}

    def add(self, plan: Routed, **more: float) -> None:
        mean, largest = self.costs.overflow(plan.flow)
        figures = {"cost": plan.value, "gain": self.costs.gain(plan.value)}
        for name, figure in (figures | {"mean_overflow": mean, "max_overflow": largest} | more).items():
            self.series.setdefault(name, []).append(finite(figure))

    @property
    def has_converged(self) -> bool:
        """InF is within the tolerance, and the gain has changed by less than it."""
        gain, overflow = self.series["gain"], self.series["mean_overflow"][-1]
        is_steady = len(gain) > 1 and abs(gain[-1] - gain[-2]) < self.tolerance * (
            abs(gain[-2]) if self.relative else 1
        )
        return is_steady and overflow is not None and overflow <= self.tolerance
