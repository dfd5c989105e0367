"""Alpha-fair utilities of the caching gain (Liu, Li, Ma, Ioannidis and Yeh, "Fair Caching Networks")."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from cachenet.arrays import Floats
from cachenet.errors import InputError
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.tariff import Tariff
from cachenet.objectives.cost import Cost
from cachenet.objectives.fair.costs import FairCosts
from cachenet.objectives.fair.utility import alpha_utility, party_keys
from cachenet.objectives.objective import Margins, Objective, Parties
from cachenet.parameters import Parameter, documented
from cachenet.text import columns, number, percent, rounded_bound, rounded_gap


@documented
@dataclass(frozen=True, kw_only=True)
class Fair(Tariff, Objective):
    """Maximise the sum over parties of an alpha-fair utility of the cost that caching saves them."""

    name = "fair"
    value_name = "Utility"
    is_utility = True
    is_submodular = True
    measure = "utility"
    figures = ("gain_distribution", "price_of_fairness")

    alpha: Annotated[float, Parameter("0 is plain cost, 1 is proportional fairness, and large is max-min.")] = 1.0
    epsilon: Annotated[float, Parameter("Added to each gain when alpha >= 1, so that no utility is infinite.")] = 1.0
    fairness: Annotated[
        Literal["request", "item", "user"], Parameter("What a party is; a user is a requesting node.")
    ] = "request"
    randomized: Annotated[
        bool, Parameter("Let caches hold items part of the time, with utilities of the expected gains.")
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha >= 1 and self.epsilon == 0:
            raise InputError(
                "epsilon must be above 0 when alpha is 1 or more: a party without gain would have a utility of "
                "minus infinity, and then plans cannot be compared; a tiny epsilon such as 1e-9 works"
            )

    @property
    def holds_shares(self) -> bool:
        return self.randomized

    def bind(self, scenario: Scenario) -> FairCosts:
        costs = FairCosts(self, scenario)
        costs.efficient = Cost(cost_per=self.cost_per, request_cost=self.request_cost)
        return costs

    def parties(self, scenario: Scenario) -> Parties:
        keys, party = np.unique(party_keys(scenario, self.fairness), return_inverse=True)
        lowest = math.log10(len(keys)) + (1 - self.alpha) * math.log10(self.epsilon or 1)
        if self.alpha > 1 and abs(lowest) > 150:
            raise InputError(
                "these utilities are beyond floating point; choose a smaller alpha, or an epsilon nearer 1"
            )
        shift = self.epsilon if self.alpha >= 1 else 0.0
        return Parties(party, len(keys), lambda gain: float(alpha_utility(gain.clip(0) + shift, self.alpha).sum()))

    @property
    def margins(self) -> Margins | None:
        if self.alpha and self.fairness != "request":
            return None
        return Margins(alpha=float(self.alpha), shift=float(self.epsilon) if self.alpha >= 1 else 0.0)

    def is_proven_optimal(self, plan: Plan) -> bool:
        # Under a large alpha the gap is tiny for any plan. One saved without the second gap has only its utilities.
        if "equivalent_gap" in plan.details:
            return super().is_proven_optimal(plan) and plan.details["equivalent_gap"] < 1e-6
        return super().is_proven_optimal(plan) and self.alpha <= 1

    def remarks(self, plan: Plan) -> list[str]:
        details = plan.details
        if "equivalent_gap" not in details or not self.alpha or self.is_proven_optimal(plan):
            return []
        return [
            f"It is as good as an equal gain of {number(details['equivalent_gain'])} for each party that can gain. "
            f"No plan is as good as more than {rounded_bound(details['equivalent_bound'], up=True)}: "
            f"a gap of {rounded_gap(details['equivalent_gap'])}."
        ]

    def summary(self, plan: Plan) -> list[str]:
        details = plan.details
        if "jain_index" not in details:
            return []
        rows = [("Cost saved", number(details["total_gain"]))]
        if "price_of_fairness" in details:
            rows.append(("Price of fairness", f"{percent(details['price_of_fairness'])} of the most that can be saved"))
        rows.append(("Jain's index", f"{details['jain_index']:.3f} (1 is equal gains for all that can gain)"))
        never = details.get("parties_that_cannot_gain")
        without = f"{details['parties_without_gain']:,} of {details['parties']:,} parties"
        rows.append(("Without any gain", without + (f"; {never:,} can never gain" if never else "")))
        lines = columns(rows, left=2)
        if "utility_exponent" in details:
            lines.append(f"  Utilities are in units of 1e{details['utility_exponent']}.")
        worst = [("  " + at["party"], number(at["gain"]), number(at["most"])) for at in details["worst_off"]]
        return lines + (["", *columns([("Worst off", "gain", "possible"), *worst], indent=0)] if worst else [])

    def sweep_measures(self, plan: Plan) -> dict[str, float | None]:
        gains = party_gains(plan, self.fairness, self)
        if not len(gains):
            return {}
        item = np.unique(party_keys(plan.scenario, "item"), return_inverse=True)[1]
        leader = np.unique(plan.scenario.demand.request, return_index=True)[1]  # chunks are one request
        rate = np.bincount(item[leader], plan.scenario.demand.rate[leader])
        per_request = party_gains(plan, "item", self)[rate > 0] / rate[rate > 0]
        return {"gain_variance": gains.var(), "item_gain_per_request": per_request.mean() if rate.any() else None}


def party_gains(plan: Plan, fairness: Any, tariff: Tariff) -> Floats:
    """The cost that a plan, for any objective, saves each request, item or user."""
    fair = Fair(alpha=0, fairness=fairness, cost_per=tariff.cost_per, request_cost=tariff.request_cost)
    costs = fair.bind(plan.scenario)
    return costs.gains(costs.miss_of(plan))
