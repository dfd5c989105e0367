"""What one response costs on one link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from cachenet.arrays import Floats
from cachenet.model.hops import HopTable
from cachenet.model.scenario import Scenario
from cachenet.parameters import Parameter


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """What a response pays on a link, and the request before it."""

    cost_per: Annotated[
        Literal["size", "request"],
        Parameter("A link's cost is paid per unit of size (traffic) or per request (latency)."),
    ] = "size"
    request_cost: Annotated[
        float, Parameter("A request message pays this many times the cost of the link in its own direction.", 0, 1e60)
    ] = 0.0

    def units(self, scenario: Scenario) -> Floats:
        """By item: how many times a response pays a link's cost."""
        return scenario.items.size if self.cost_per == "size" else np.ones(len(scenario.items))

    def message_cost(self, scenario: Scenario) -> Floats:
        """By link: what the request costs that makes a response cross it."""
        return self.request_cost * scenario.links.cost[scenario.links.reverse]

    def hop_cost(self, scenario: Scenario, hops: HopTable) -> Floats:
        """By hop: the cost per unit time if every response crosses it."""
        demand = scenario.demand
        cost = hops.per_hop(demand.rate * self.units(scenario)[demand.item])
        cost *= scenario.links.cost[hops.hop_link]
        if self.request_cost:
            cost += hops.per_hop(demand.rate) * self.message_cost(scenario)[hops.hop_link]
        return cost
