"""What solvers need from an objective. They are written once, against `Costs`."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.model.hops import HopTable, WeightedPaths
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.groups import Groups, linear_groups
from cachenet.objectives.objective import Objective


@dataclass(frozen=True, eq=False)
class Minorant:
    """A linear function of the hops' misses that no plan's cost is below: `constant + sum(price * miss)`.

    It is a sum of parts, each of which is below its own part of the cost.
    """

    constants: Floats  # by part
    prices: Floats  # by (layer, hop), never negative
    part: Ints | None = None  # by (layer, hop); None if there is one part

    @cached_property
    def constant(self) -> float:
        return float(self.constants.sum())

    @cached_property
    def price(self) -> Floats:
        return self.prices[0] if len(self.prices) == 1 else self.prices.sum(axis=0)


Pricer = Callable[[Floats], Minorant]


class Costs(ABC):
    """An objective on one scenario, as a cost to minimise that depends on each hop's miss probability."""

    is_linear = False  # the minorant is the cost itself
    has_own_slots = False  # no two groups share a slot
    must_fit = True  # caches hold whole items at any moment, not merely on average
    estimators: tuple[str, ...] = ("exact", "sampling")  # for continuous greedy; the first is its default
    rounding = "pipage"  # the one that the objective's paper uses
    # By slot, never negative: what a copy adds to `value`. Objectives that choose routes cannot have one.
    holding_price: Floats | None = None
    efficient: Objective | None = None  # whose best saving a plan's own is compared with

    def __init__(self, objective: Objective, scenario: Scenario) -> None:
        self.objective = objective
        self.scenario = scenario
        self.is_fractional = objective.holds_shares

    @cached_property
    def hops(self) -> HopTable:
        return self.scenario.hops

    @abstractmethod
    def value(self, miss: Floats) -> float:
        """The cost. It is finite, and for an infeasible plan higher than for any feasible one."""

    @abstractmethod
    def minorant(self, miss: Floats) -> Minorant:
        """Prices that prove a bound, as tight as can be near `miss`."""

    @cached_property
    def weighted_paths(self) -> WeightedPaths:
        """The prices of a linear cost."""
        hops, price = self.hops, self.minorant(np.empty(0)).price
        entry = np.arange(len(hops), dtype=np.int32)
        return WeightedPaths(hops.path_start, hops.hop_slot, np.ones(len(hops.path_row)), entry, price)

    @cached_property
    def linear_constant(self) -> float:
        """What a linear cost has besides its prices."""
        return self.minorant(np.empty(0)).constant

    def pricer(self) -> Pricer:
        """A function from each round's relaxed misses to the next round's minorant. By default, that at their mean."""
        mean, rounds = np.zeros(len(self.hops)), itertools.count(1)

        def follow(miss: Floats) -> Minorant:
            np.add(mean, 2 / (next(rounds) + 1) * (miss - mean), out=mean)
            return self.minorant(mean)

        return follow

    def groups(self, miss: Floats) -> Groups:
        """The cost of whole placements near `miss`, in the form that search kernels take."""
        return linear_groups(self.minorant(miss).price)

    def expansion(self, load: Floats, order: int) -> Floats:
        """By (group, power): the Taylor coefficients of each group's cost at `load`, its scaled flow."""
        raise NotImplementedError

    @cached_property
    def empty_value(self) -> float:
        return self.value(np.ones(len(self.hops)))

    @cached_property
    def least_value(self) -> float:
        """A bound that needs no search: the cost if every request hit at once."""
        return self.value(np.zeros(len(self.hops)))

    def is_feasible(self, miss: Floats) -> bool:
        return True

    def gap_scale(self, value: float) -> float:
        """What the distance between a value and its bound is a share of."""
        return abs(value)

    def search_scale(self, value: float) -> float:
        """The scale on which solvers apply the wanted gap. It is never larger than `gap_scale`."""
        return self.gap_scale(value)

    def search_gap(self, value: float, bound: float) -> float:
        """The gap that solvers stop at. It is never smaller than the plan's own."""
        return relative_gap(value, bound, self.search_scale(value))

    def miss_cost(self, held: Floats) -> float:
        """The cost of a placement, apart from holding it."""
        return self.value(self.hops.miss(held))

    def value_of(self, held: Floats) -> float:
        return self.miss_cost(held) + self.holding_cost(held)

    def holding_cost(self, held: Floats) -> float:
        return 0.0 if self.holding_price is None else dot(self.holding_price, held)

    def miss_of(self, plan: Plan) -> Floats:
        return self.hops.miss(plan.placement.on_slots(self.hops))

    def queue_loads(self, plan: Plan) -> tuple[Floats, Floats]:
        """By station, for an objective with queues: the load with empty caches, and under the plan."""
        raise NotImplementedError

    def shown(self, value: float) -> float | None:
        """A cost as users see it."""
        return value

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        """Fill in the figures of a plan's decisions."""
        return self.with_figures(plan, self.value(self.miss_of(plan)), self.empty_value, bound)

    def with_figures(self, plan: Plan, value: float | None, baseline: float | None, bound: float | None) -> Plan:
        gap = None
        if value is not None and self.holding_price is not None:
            value += self.holding_cost(plan.placement.on_slots(self.hops))
        if value is not None and bound is not None:
            bound = min(bound, value) if math.isclose(bound, value, rel_tol=1e-9) else bound
            gap = relative_gap(value, bound, self.gap_scale(value))
        figures = {"value": value, "baseline": baseline, "bound": bound}
        shown: dict[str, Any] = {key: None if cost is None else self.shown(cost) for key, cost in figures.items()}
        return replace(plan, objective=self.objective.record(), is_utility=self.objective.is_utility, gap=gap, **shown)


def relative_gap(value: float, bound: float, scale: float) -> float:
    if value <= bound:
        return 0.0
    return (value - bound) / scale if scale > 0 else 1.0


class LinearCosts(Costs):
    is_linear = True

    def __init__(self, objective: Objective, scenario: Scenario, price: Floats, constant: float = 0.0) -> None:
        super().__init__(objective, scenario)
        self.price, self.constant = price, constant
        self.least_value, self.empty_value = constant, constant + float(price.sum())

    def value(self, miss: Floats) -> float:
        return self.constant + dot(self.price, miss)

    def minorant(self, miss: Floats) -> Minorant:
        return Minorant(np.array([self.constant]), self.price[np.newaxis])
