"""Linear link costs (Ioannidis and Yeh, "Adaptive Caching Networks with Optimality Guarantees")."""

from __future__ import annotations

from dataclasses import dataclass

from cachenet.model.scenario import Scenario
from cachenet.model.tariff import Tariff
from cachenet.objectives.base import Costs, LinearCosts, Objective


@dataclass(frozen=True, kw_only=True)
class Cost(Tariff, Objective):
    """Minimise the cost per unit time of moving responses over links.

    - `cost_per`: a link's cost is paid per `"size"` unit (traffic) or per `"request"` (latency).
    - `request_cost`: each request message also pays this many times the cost of the link in its own direction.
    """

    name = "cost"

    def bind(self, scenario: Scenario) -> Costs:
        return LinearCosts(self, scenario, self.hop_cost(scenario, scenario.hops))
