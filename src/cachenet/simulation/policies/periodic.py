"""Policies whose contents stand still for a period, and are then drawn anew."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import InputError, check_number
from cachenet.kernels import kernel
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy

FEWEST_REQUESTS = 500  # in a default period of a long run
FEWEST_PERIODS = 200
MOST_PERIODS = 10_000_000


class Periodic(Policy):
    def __init__(self, network: Network, rng: np.random.Generator, period: float | None) -> None:
        super().__init__(network, rng)
        if period is not None:
            check_number("period", period, above=True)
        self.period, self.periods = float(period or 0), 0

    def start(self, time: float, rate: float) -> None:
        if not self.period:
            # A reshuffle visits every hop, so it should wait for about a request on every row.
            requests = max(FEWEST_REQUESTS, 2 * len(self.network.scenario.demand))
            self.period = min(requests / rate, time / FEWEST_PERIODS)
        elif time / self.period > MOST_PERIODS:
            raise InputError(f"a period of {self.period:g} makes over {MOST_PERIODS:,} reshuffles; choose a longer one")
        self.options["period"] = self.due = self.period

    def reshuffle(self) -> None:
        self.periods += 1
        self.due = (self.periods + 1) * self.period
        hops, wanted = self.network.hops, self.next_contents()
        cost = np.full(len(wanted), np.inf)
        _fetch_costs(hops.path_start, hops.hop_slot, self.network.hop_cost, self.held, cost)
        new = cost[wanted & ~self.held]
        self.overhead["fetches"] += len(new)
        self.overhead["fetch_cost"] += float(new.sum())
        self.filled += float(self.network.slot_size[wanted & ~self.held].sum())
        self.held[:] = wanted

    def next_contents(self) -> Bools:
        raise NotImplementedError


@kernel
def _fetch_costs(path_start: Ints, hop_slot: Ints, hop_cost: Floats, held: Bools, least: Floats) -> None:
    """By slot: the cost of the cheapest copy that lies upstream on some path through it."""
    for path in range(len(path_start) - 1):
        upstream = 0.0
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            slot = hop_slot[hop]
            upstream += hop_cost[hop]
            least[slot] = min(least[slot], upstream)
            upstream *= not held[slot]
