"""Parties, their utilities, and the equal gain that is worth as much."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.model.scenario import Scenario

if TYPE_CHECKING:
    from cachenet.objectives.fair import Fair

WIDEST = 200 * math.log(10)  # utilities are scaled to stay under 1e200


def party_keys(scenario: Scenario, fairness: str) -> Ints:
    """By demand row: a number that the rows of one party share."""
    demand = scenario.demand
    return {"request": demand.request, "item": scenario.items.content[demand.item], "user": demand.node}[fairness]


def alpha_utility(gain: Floats, alpha: float) -> Floats:
    """Of gains to which any epsilon has been added."""
    return np.log(gain) if alpha == 1 else gain ** (1 - alpha) / (1 - alpha)


def reference_gain(objective: Fair, largest: float) -> float:
    """A unit of gain in which all utilities fit floating point, or else those of the lowest gains do."""
    steepness = objective.alpha - 1
    if steepness <= 0:
        return 1.0
    low, high = math.log(objective.epsilon), math.log(largest + objective.epsilon)
    if steepness * max(abs(low), abs(high)) < WIDEST:
        return 1.0
    if steepness > 1e9:  # a rounding error in the unit would itself overflow
        return float(objective.epsilon)
    return math.exp(min((low + high) / 2, low + WIDEST / steepness))


class Equivalent:
    """The gain that, given to each party that can gain, would have the same total utility (Atkinson)."""

    def __init__(self, alpha: float, shift: float, can_gain: Bools, most: Floats) -> None:
        self.power, self.shift, self.can_gain = 1.0 - alpha, shift, can_gain
        self.count, self.most = max(1, int(can_gain.sum())), self.of_gains(most)

    def of_gains(self, gains: Floats) -> float:
        moved, power = gains[self.can_gain] + self.shift, self.power
        if not moved.any():
            return 0.0
        unit = moved.min() if power < 0 else moved.max()  # so that no power overflows
        mean = np.mean((moved / unit) ** power) ** (1 / power) if power else np.exp(np.log(moved / unit).mean())
        return max(0.0, float(unit * mean) - self.shift)

    def of_cost(self, cost: float) -> float:
        """From minus the total utility, or a bound on that."""
        utility, power = np.float64(-cost / self.count), self.power
        with np.errstate(divide="ignore", over="ignore"):
            moved = np.maximum(utility * power, 0.0) ** (1 / power) if power else np.exp(utility)
        return min(max(0.0, float(moved) - self.shift), self.most)
