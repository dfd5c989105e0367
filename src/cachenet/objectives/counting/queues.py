"""Which counting queues a scenario has, and the rates that they may be given."""

from __future__ import annotations

import math

import numpy as np

from cachenet.arrays import Floats, find, offsets, pair_keys, totals
from cachenet.errors import InputError, quote
from cachenet.model import stations
from cachenet.model.scenario import Scenario
from cachenet.model.stations import ServiceRates

SLACK = 1e-6  # by which a saved plan's rates may miss their limits


class Queues:
    """One queue for each (station, member), sorted so. A member is a demand row or an item."""

    def __init__(self, scenario: Scenario, merge: str, queues_at: str, floor: float) -> None:
        self.scenario, self.merge, self.floor = scenario, merge, float(floor)
        hops, self.capacity = scenario.hops, stations.capacity(scenario)
        member = np.arange(len(scenario.demand)) if merge == "request" else scenario.demand.item
        self.hop_station = stations.hop_stations(scenario, hops, queues_at)
        rows, entry = stations.entry_stations(scenario, queues_at)
        hop_keys = pair_keys(self.hop_station, hops.per_hop(member)).ravel()
        self.key, queue = np.unique(np.concatenate((hop_keys, pair_keys(entry, member[rows]))), return_inverse=True)
        self.station = (self.key >> 32).astype(np.int32)
        self.of_hop = queue[: len(hop_keys)].astype(np.int32).reshape(self.hop_station.shape)
        self.traffic = hops.per_hop(scenario.traffic)
        self.base = totals(queue[len(hop_keys) :], scenario.traffic[rows], len(self.key))
        self.count = np.bincount(self.station, minlength=len(self.capacity))
        self.start = offsets(self.count)
        stations.require_capacity(scenario, np.flatnonzero(self.count), "counting")
        self._check_floors()
        self.free = np.where(self.count > 0, np.maximum(self.capacity - self.floor * self.count, 0.0), 0.0)
        self.most_load = float(self.flows(np.ones(len(hops))).max(initial=0.0)) / self.floor
        if self.most_load > 1e15:
            raise InputError(f"min_rate {floor:g} is too small beside the traffic: it allows a load of over 1e15")

    def _check_floors(self) -> None:
        most = np.divide(self.capacity, self.count, out=np.full(len(self.count), np.inf), where=self.count > 0)
        if self.floor > most.min() * (1 + 1e-12):
            tightest = int(most.argmin())
            step = 10.0 ** (math.floor(math.log10(most[tightest])) - 3)
            raise InputError(
                f"min_rate {self.floor:g} does not fit {quote(stations.station_name(self.scenario, tightest))}: its "
                f"{self.count[tightest]:,} queues need {self.floor * self.count[tightest]:g}, but it has "
                f"{self.capacity[tightest]:g}; the largest min_rate that fits everywhere is "
                f"{math.floor(most[tightest] / step * (1 + 1e-13)) * step:.4g}"
            )

    def __len__(self) -> int:
        return len(self.key)

    def flows(self, miss: Floats) -> Floats:
        crossing = self.traffic * miss
        return self.base + sum(totals(layer, crossing, len(self)) for layer in self.of_hop)

    def equal_rates(self, served: np.ndarray) -> Floats:
        """Each station's free rate, split equally over its `served` queues."""
        sharing = np.maximum(totals(self.station, served.astype(np.float64), len(self.free)), 1)
        return self.floor + served * (self.free / sharing)[self.station]

    def within_capacity(self, rate: Floats) -> Floats:
        """Take back what rounding error handed out above a station's capacity."""
        extra = rate - self.floor
        handed = totals(self.station, extra, len(self.free))
        shrink = np.divide(self.free, handed, out=np.ones(len(handed)), where=handed > self.free)
        return self.floor + extra * shrink[self.station]

    def write(self, rate: Floats) -> ServiceRates:
        above = np.flatnonzero(rate > self.floor)
        return ServiceRates(self.merge, self.station[above], (self.key[above] & 0xFFFFFFFF), rate[above])

    def read(self, given: ServiceRates) -> Floats:
        """A plan's rates, checked against the floor and the capacities."""
        queue = find(self.key, pair_keys(given.station, given.member))

        def place(station: int) -> str:
            return quote(stations.station_name(self.scenario, int(station)))

        for at in np.flatnonzero(queue < 0)[:1]:
            member = given.member[at] if self.merge == "request" else quote(self.scenario.items.name[given.member[at]])
            raise InputError(f"the plan serves {self.merge} {member} at {place(given.station[at])}, off its path")
        for at in np.flatnonzero(given.rate < self.floor * (1 - SLACK))[:1]:
            raise InputError(
                f"the plan serves a queue at {place(given.station[at])} at {given.rate[at]:g}, "
                f"under the min_rate of {self.floor:g}"
            )
        rate = np.full(len(self), self.floor)
        rate[queue] = given.rate
        handed = totals(self.station, rate, len(self.free))
        for at in np.flatnonzero(handed > self.capacity * (1 + SLACK))[:1]:
            raise InputError(f"the plan's rates at {place(at)} sum to {handed[at]:g}, over its {self.capacity[at]:g}")
        return rate
