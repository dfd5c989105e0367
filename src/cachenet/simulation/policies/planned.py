"""A plan's placement as a policy. Its caches are full from the start."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from cachenet.arrays import Bools, Ints
from cachenet.errors import InputError
from cachenet.model.placement import Placement, draw_contents
from cachenet.parameters import Parameter
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.simulation.policies.periodic import Periodic
from cachenet.simulation.policies.pinned import Lifetime, Pinned

PERIOD = Parameter("The time between draws of a randomized plan's contents.", above=True)


class Planned(Periodic):
    def __init__(
        self,
        placement: Placement,
        network: Network,
        rng: np.random.Generator,
        *,
        period: Annotated[float | None, PERIOD] = None,
        ttl: Lifetime = None,
    ) -> None:
        super().__init__(network, rng, period)
        if period is not None and placement.is_whole:
            raise InputError("period is for a randomized plan, but this one holds whole items")
        if ttl is not None and not placement.is_whole:
            raise InputError("ttl is for a plan that holds whole items, but this one is randomized")
        self.placement, self.slot = placement, network.hops.slots_of(placement.node, placement.item)
        first = placement if placement.is_whole else placement.sample(rng)  # which refuses shares that may overflow
        self.held[:] = first.on_slots(network.hops) > 0
        self.pinned = None if ttl is None else Pinned.of(self.held, ttl)
        if self.pinned:
            self.options["ttl"] = self.pinned.expires[self.held] = self.pinned.ttl

    def serve(self, requests: Requests, path: Ints) -> Ints:
        if self.pinned is None:
            return super().serve(requests, path)
        depth, filled = self.pinned.serve(self.network, requests, path)
        self.filled += filled
        return depth

    def usable(self, now: float) -> Bools:
        return self.held if self.pinned is None else now < self.pinned.expires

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
