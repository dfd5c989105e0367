"""How a run's time is cut: windows for the trajectory, grouped after the warm-up into parts for the intervals."""

from __future__ import annotations

import math

import numpy as np

from cachenet.arrays import Floats
from cachenet.simulation.intervals import PARTS

WARMUP = PARTS  # the part that no measure counts


class Timeline:
    def __init__(self, time: float, warmup: float, samples: int) -> None:
        self.time, self.warmup = time, warmup
        self.early = math.ceil(samples * warmup / time)
        per_part = max(1, math.ceil((samples - self.early) / PARTS))
        late = np.linspace(warmup, time, PARTS * per_part + 1)
        self.edges = np.concatenate((np.linspace(0, warmup, self.early + 1)[:-1], late))
        self.part = np.concatenate((np.full(self.early, WARMUP), np.repeat(np.arange(PARTS), per_part)))
        self.part_length = (time - warmup) / PARTS

    def __len__(self) -> int:
        return len(self.part)

    def ends_part(self, window: int) -> bool:
        return window + 1 == len(self) or self.part[window + 1] != self.part[window]

    def by_part(self, by_window: Floats) -> Floats:
        """Leave out the warm-up, and give each part's windows an axis of their own."""
        return by_window[self.early :].reshape(PARTS, -1, *by_window.shape[1:])
