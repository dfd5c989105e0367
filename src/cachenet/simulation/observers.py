"""Measures of an objective that is neither a link cost nor a queue's: a utility, or any value of the contents."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.arrays import Bools, Floats, totals
from cachenet.objectives.base import Costs
from cachenet.objectives.objective import Parties
from cachenet.simulation.intervals import PARTS, half_width
from cachenet.simulation.timeline import WARMUP


class Observer:
    """The engine looks at the caches at random moments, and averages what the observer reads over time."""

    needs_rows = False  # `end_part` gets the rows' gains only if so

    def look(self, held: Bools, row_gain: Floats) -> float:
        return 0.0

    def end_part(self, part: int, row_gain: Floats) -> None:
        """Learn what each row really gained."""

    def results(self, seen: tuple[float, float] | None) -> dict[str, Any]:
        """Fields of a `Run`, from the mean of the looks and its half-width. A trace has no looks."""
        return {}


class ValueObserver(Observer):
    def __init__(self, costs: Costs) -> None:
        self.costs = costs

    def look(self, held: Bools, row_gain: Floats) -> float:
        return self.costs.shown(self.costs.value_of(held.astype(np.float64))) or 0.0

    def results(self, seen: tuple[float, float] | None) -> dict[str, Any]:
        return {} if seen is None else {"value": seen[0], "ci95": seen[1], "intervals": {"value": seen[1]}}


class UtilityObserver(Observer):
    """Fairness at each moment is not fairness over time: a cache that takes turns has only the second."""

    needs_rows = True

    def __init__(self, parties: Parties) -> None:
        self.parties, self.gains = parties, np.zeros((PARTS, parties.number))

    def look(self, held: Bools, row_gain: Floats) -> float:
        return self.parties.utility(totals(self.parties.of_row, row_gain, self.parties.number))

    def end_part(self, part: int, row_gain: Floats) -> None:
        if part != WARMUP:
            self.gains[part] = totals(self.parties.of_row, row_gain, self.parties.number)

    def results(self, seen: tuple[float, float] | None) -> dict[str, Any]:
        total, utility = self.gains.sum(axis=0), self.parties.utility
        # The utility is not linear in the parts, so its interval is the jackknife's.
        without = np.array([utility((total - part) / (PARTS - 1)) for part in self.gains])
        found = {} if seen is None else {"utility": seen}
        found["long_run_utility"] = utility(total / PARTS), (PARTS - 1) * float(half_width(without))
        widths = {name: width for name, (_, width) in found.items()}
        return {name: value for name, (value, _) in found.items()} | {"intervals": widths}
