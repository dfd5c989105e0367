"""The scenario as a run sees it: the path that a request takes, what its hops cost, and the room in each cache."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, totals
from cachenet.kernels import kernel, rng_state, step, uniform
from cachenet.model.hops import HopTable
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.model.scenario import Scenario
from cachenet.objectives.objective import Objective
from cachenet.simulation.compiled import COSTS, stream
from cachenet.simulation.routes import Routes, routes_of


class Meter(NamedTuple):
    """The costs of hops, as messages report them to a policy."""

    hop_cost: Floats
    noise: float
    rng: Ints


@step
def metered(meter: Meter, hop: int) -> float:
    """What one crossing of a hop costs. With noise, each call draws anew, uniformly around the hop's mean."""
    cost = meter.hop_cost[hop]
    return cost * (1 + meter.noise * (2 * uniform(meter.rng) - 1)) if meter.noise else cost


@dataclass(frozen=True, eq=False)
class Network:
    scenario: Scenario
    objective: Objective
    path_shares: Floats | None = None  # a plan's routing
    cost_noise: float = 0.0
    seed: int = 0
    # By path of the hop table, where some are detours: its last hop is a cache, beyond which no request goes.
    ends_at_cache: Bools | None = None

    @cached_property
    def hops(self) -> HopTable:
        return self.scenario.hops if self.path_shares is None else self.scenario.candidate_hops

    @cached_property
    def link_price(self) -> tuple[Floats, Floats]:
        """By link: what a response pays for each unit of its size, and what it pays whatever its size."""
        cost, message = self.scenario.links.cost, self.objective.tariff.message_cost(self.scenario)
        return (cost, message) if self.objective.tariff.cost_per == "size" else (np.zeros(len(cost)), cost + message)

    @cached_property
    def hop_cost(self) -> Floats:
        """By hop: what one response pays."""
        per_size, fixed = self.link_price
        return self.slot_size[self.hops.hop_slot] * per_size[self.hops.hop_link] + fixed[self.hops.hop_link]

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.hop_cost, float(self.cost_noise), rng_state(stream(self.seed, COSTS)))

    @cached_property
    def slot_size(self) -> Floats:
        return self.scenario.items.size[self.hops.slot_item]

    @cached_property
    def row_size(self) -> Floats:
        return self.scenario.items.size[self.scenario.demand.item]

    @cached_property
    def common_size(self) -> float | None:
        """The size of every item that caches meet, if they have just one."""
        size = self.slot_size if len(self.slot_size) else np.ones(1)
        return float(size[0]) if size.min() == size.max() else None

    @cached_property
    def room(self) -> Floats:
        """By node: how much a cache can fill."""
        cache = self.scenario.nodes.cache
        if self.common_size is None:
            return cache
        return np.floor(cache / self.common_size * (1 + FIT_TOLERANCE)) * self.common_size

    @cached_property
    def slack(self) -> float:
        """A factor on room that forgives rounding. Whole sizes add up exactly, and need none."""
        return 1.0 if (self.slot_size == np.rint(self.slot_size)).all() else 1 + FIT_TOLERANCE

    @cached_property
    def fits(self) -> np.ndarray:
        """By slot: whether the item fits the cache at all."""
        return self.slot_size <= self.room[self.hops.slot_node] * self.slack

    @cached_property
    def path_share(self) -> Floats:
        return np.ones(len(self.hops.path_id)) if self.path_shares is None else self.path_shares[self.hops.path_id]

    @cached_property
    def first_path(self) -> Ints:
        """By row: its first path in the hop table. Its other candidates follow that one."""
        first = np.flatnonzero(self.hops.path_id == self.scenario.paths.row_start[self.hops.path_row])
        by_row = np.empty(len(self.scenario.demand), np.int32)
        by_row[self.hops.path_row[first]] = first
        return by_row

    @cached_property
    def routes(self) -> Routes:
        return routes_of(self.hops, self.first_path, shared=True)

    @cached_property
    def full_cost(self) -> Floats:
        """By row: what one response pays with no caches, on the row's first path."""
        return totals(self.hops.hop_path, self.hop_cost, len(self.hops.path_id))[self.first_path]

    def route(self, first_path: Ints, rng: np.random.Generator) -> Ints:
        """The path of each request."""
        if self.path_shares is None:
            return first_path
        path = first_path.copy()
        choose(path, self.hops.path_row, self.path_share, rng.random(len(path)))
        return path


@kernel
def choose(choice: Ints, group: Ints, share: Floats, uniform: Floats) -> None:
    """Move each choice from the first member of its group to one drawn by share."""
    for at in range(len(choice)):
        member, left, own = choice[at], uniform[at], group[choice[at]]
        while left >= 0 and member < len(group) and group[member] == own:
            if share[member] > 0:
                choice[at] = member
                left -= share[member]
            member += 1
