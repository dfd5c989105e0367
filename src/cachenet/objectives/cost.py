"""Linear link costs (Ioannidis and Yeh, "Adaptive Caching Networks with Optimality Guarantees")."""

from __future__ import annotations

from dataclasses import dataclass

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
        return LinearCosts(self, scenario, self.hop_cost(scenario, scenario.hops))
