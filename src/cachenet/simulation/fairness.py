"""The alpha-fair utility of a run."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.arrays import Floats, totals
from cachenet.model.scenario import Scenario
from cachenet.simulation.intervals import PARTS, half_width, mean
from cachenet.simulation.timeline import WARMUP, Timeline


class Fairness:
    """Fairness at each moment is not fairness over time: a cache that takes turns has only the second."""

    def __init__(self, scenario: Scenario, objective: Any, timeline: Timeline) -> None:
        self.objective, self.timeline = objective, timeline
        demand = scenario.demand
        owner = {"request": demand.request, "item": scenario.items.content[demand.item], "user": demand.node}
        parties, self.party = np.unique(owner[objective.fairness], return_inverse=True)
        self.gains, self.samples = np.zeros((PARTS, len(parties))), np.zeros(len(timeline))

    def sample(self, window: int, promised: Floats) -> None:
        """Take the gain by row that the contents promise at one moment."""
        self.samples[window] = self._utility(totals(self.party, promised, self.gains.shape[1]))

    def end_part(self, part: int, gain: Floats) -> None:
        if part != WARMUP:
            self.gains[part] = totals(self.party, gain, self.gains.shape[1])

    def _utility(self, gain: Floats) -> float:
        alpha, gain = self.objective.alpha, np.maximum(gain, 0)
        if alpha >= 1:
            gain += self.objective.epsilon
        return float((np.log(gain) if alpha == 1 else gain ** (1 - alpha) / (1 - alpha)).sum())

    def results(self) -> dict[str, Any]:
        utility, width = mean(self.timeline.by_part(self.samples).mean(axis=1))
        total = self.gains.sum(axis=0)
        # The utility is not linear in the parts, so its interval is the jackknife's.
        without = np.array([self._utility((total - part) / (PARTS - 1)) for part in self.gains])
        return {
            "utility": utility,
            "long_run_utility": self._utility(total / PARTS),
            "intervals": {"utility": width, "long_run_utility": (PARTS - 1) * float(half_width(without))},
        }
