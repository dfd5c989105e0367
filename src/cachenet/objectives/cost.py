"""Linear link costs (Ioannidis and Yeh, "Adaptive Caching Networks with Optimality Guarantees")."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachenet.arrays import Floats, dot
from cachenet.model.hops import WeightedPaths
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.tariff import Tariff
from cachenet.objectives.base import Costs, LinearCosts
from cachenet.objectives.objective import Objective
from cachenet.parameters import documented


@documented
@dataclass(frozen=True, kw_only=True)
class Cost(Tariff, Objective):
    """Minimise the cost per unit time of moving responses over links."""

    name = "cost"
    value_name = "Cost"
    is_link_cost = True
    is_submodular = True
    measure = "gain"
    figures = ("link_use",)

    def bind(self, scenario: Scenario) -> Costs:
        if self.request_cost:
            return LinearCosts(self, scenario, self.hop_cost(scenario, scenario.hops))
        return LinkCosts(self, scenario)


class LinkCosts(LinearCosts):
    """Each price is a path's traffic times a link's cost. A large problem is solved without listing them by hop."""

    objective: Cost
    constant = linear_constant = least_value = 0.0

    def __init__(self, objective: Cost, scenario: Scenario) -> None:
        Costs.__init__(self, objective, scenario)
        hops, demand = scenario.hops, scenario.demand
        weight = (demand.rate * objective.units(scenario)[demand.item])[hops.path_row]
        self.weighted_paths = WeightedPaths(hops.path_start, hops.hop_slot, weight, hops.hop_link, scenario.links.cost)

    @cached_property
    def price(self) -> Floats:  # type: ignore[override]
        return self.objective.hop_cost(self.scenario, self.hops)

    @cached_property
    def empty_value(self) -> float:
        return self.miss_cost(np.zeros(len(self.hops.slot_item)))

    def miss_cost(self, held: Floats) -> float:
        return dot(self.weighted_paths.weight, self.hops.path_costs(self.weighted_paths, held))

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        return self.with_figures(plan, self.miss_cost(plan.placement.on_slots(self.hops)), self.empty_value, bound)
