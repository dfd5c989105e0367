"""The alpha-fair utility of a run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cachenet.arrays import Floats, totals
from cachenet.errors import InputError
from cachenet.model.scenario import Scenario
from cachenet.objectives.fair import Fair, alpha_utility, party_keys
from cachenet.simulation.intervals import PARTS, half_width
from cachenet.simulation.timeline import WARMUP


class Fairness:
    """Fairness at each moment is not fairness over time: a cache that takes turns has only the second."""

    def __init__(self, scenario: Scenario, objective: Fair) -> None:
        self.objective = objective
        parties, self.party = np.unique(party_keys(scenario, objective.fairness), return_inverse=True)
        lowest = math.log10(len(parties)) + (1 - objective.alpha) * math.log10(objective.epsilon or 1)
        if objective.alpha > 1 and abs(lowest) > 150:
            raise InputError(
                "these utilities are beyond floating point; choose a smaller alpha, or an epsilon nearer 1"
            )
        self.gains = np.zeros((PARTS, len(parties)))

    def utility(self, row_gain: Floats) -> float:
        return self._utility(totals(self.party, row_gain, self.gains.shape[1]))

    def end_part(self, part: int, gain: Floats) -> None:
        if part != WARMUP:
            self.gains[part] = totals(self.party, gain, self.gains.shape[1])

    def _utility(self, gain: Floats) -> float:
        alpha, gain = self.objective.alpha, np.maximum(gain, 0)
        if alpha >= 1:
            gain += self.objective.epsilon
        return float(alpha_utility(gain, alpha).sum())

    def results(self) -> dict[str, Any]:
        total = self.gains.sum(axis=0)
        # The utility is not linear in the parts, so its interval is the jackknife's.
        without = np.array([self._utility((total - part) / (PARTS - 1)) for part in self.gains])
        return {
            "long_run_utility": self._utility(total / PARTS),
            "intervals": {"long_run_utility": (PARTS - 1) * float(half_width(without))},
        }
