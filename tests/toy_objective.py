"""A small nonlinear objective, which docs/contributing.md gives as the model for a new one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from cachenet.arrays import Floats, dot, totals
from cachenet.model.scenario import Scenario
from cachenet.objectives.base import Costs, Minorant
from cachenet.objectives.groups import Groups, make_groups
from cachenet.objectives.objective import Objective
from cachenet.parameters import Parameter, documented


@documented
@dataclass(frozen=True, kw_only=True)
class Strain(Objective):
    """Minimise the sum over links of their cost times a power of their traffic."""

    name = "strain"
    value_name = "Strain"
    is_submodular = True
    measure = "value"

    exponent: Annotated[float, Parameter("The power of each link's traffic.", least=1, most=8)] = 2.0

    def bind(self, scenario: Scenario) -> Costs:
        return StrainCosts(self, scenario)


class StrainCosts(Costs):
    def __init__(self, objective: Strain, scenario: Scenario) -> None:
        super().__init__(objective, scenario)
        self.exponent, self.link_cost = objective.exponent, scenario.links.cost
        self.traffic = self.hops.per_hop(scenario.traffic)

    def flow(self, miss: Floats) -> Floats:
        return totals(self.hops.hop_link, self.traffic * miss, len(self.link_cost))

    def value(self, miss: Floats) -> float:
        return dot(self.link_cost, self.flow(miss) ** self.exponent)

    def minorant(self, miss: Floats) -> Minorant:
        """Each link's tangent, which is below its convex curve."""
        flow, link = self.flow(miss), self.hops.hop_link
        slope = self.link_cost * self.exponent * flow ** (self.exponent - 1)
        constants = self.link_cost * flow**self.exponent - slope * flow
        return Minorant(constants, (slope[link] * self.traffic)[np.newaxis], part=link[np.newaxis])

    def groups(self, miss: Floats) -> Groups:
        link, base = self.hops.hop_link[np.newaxis], np.zeros(len(self.link_cost))
        return make_groups(link, self.traffic, base, factor=self.link_cost, power=self.exponent)
