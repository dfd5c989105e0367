"""What one response costs on one link."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachenet.arrays import Floats
from cachenet.errors import check_choice, check_number
from cachenet.model.hops import HopTable
from cachenet.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """A response pays the link's cost per `size` unit (traffic) or per `request` (latency).

    The request message before it pays `request_cost` times the cost of the link in its own direction.
    """

    cost_per: str = "size"
    request_cost: float = 0.0

    def __post_init__(self) -> None:
        check_choice("cost_per", self.cost_per, ("size", "request"))
        check_number("request_cost", self.request_cost, 0, 1e60)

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
