"""A plan's placement as a policy. Its caches are full from the start."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Bools
from cachenet.errors import InputError
from cachenet.model.placement import Placement, draw_contents
from cachenet.simulation.network import Network
from cachenet.simulation.policies.periodic import Periodic


class Planned(Periodic):
    def __init__(
        self, placement: Placement, network: Network, rng: np.random.Generator, *, period: float | None = None
    ) -> None:
        super().__init__(network, rng, period)
        if period is not None and placement.is_whole:
            raise InputError("period is for a randomized plan, but this one holds whole items")
        self.placement, self.slot = placement, network.hops.slots_of(placement.node, placement.item)
        first = placement if placement.is_whole else placement.sample(rng)  # which refuses shares that may overflow
        self.held[:] = first.on_slots(network.hops) > 0

    def start(self, time: float, rate: float) -> None:
        if not self.placement.is_whole:
            super().start(time, rate)

    def preloaded(self) -> Bools:
        return self.placement.on_slots(self.network.hops) > 0

    def next_contents(self) -> Bools:
        placement = self.placement
        drawn, held = np.empty(len(placement.share)), np.zeros(len(self.held), np.bool_)
        draw_contents(placement.node_start, placement.share, self.rng.random(len(self.network.room)), drawn)
        held[self.slot[(drawn > 0) & (self.slot >= 0)]] = True
        return held
