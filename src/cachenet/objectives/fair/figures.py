"""How evenly a plan spreads its gain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.model.details import PartyGain, PlanDetails
from cachenet.objectives.base import relative_gap

if TYPE_CHECKING:
    from cachenet.objectives.fair.costs import FairCosts

WORST_OFF = 5


def party_figures(costs: FairCosts, gains: Floats) -> PlanDetails:
    able = gains[costs.can_gain]
    return {
        "total_gain": float(gains.sum()),
        "parties": len(gains),
        "parties_without_gain": int((gains == 0).sum()),
        "parties_that_cannot_gain": len(gains) - len(able),
        "jain_index": float(able.sum() ** 2 / (len(able) * dot(able, able))) if able.any() else 1.0,
        "worst_off": [_describe(costs, party, gains) for party in _worst_off(costs, gains)],
    }


def equivalent_figures(costs: FairCosts, equivalent: float, bound: float | None) -> PlanDetails:
    details: PlanDetails = {"equivalent_gain": equivalent * costs.reference}
    if bound is not None:
        most = max(costs.equivalent.of_cost(bound), equivalent)
        details["equivalent_bound"] = most * costs.reference
        details["equivalent_gap"] = relative_gap(most, equivalent, most)
    return details


def _worst_off(costs: FairCosts, gains: Floats) -> Ints:
    """The parties with the least gain among those that have a cost to save, the dearest first."""
    paying = np.flatnonzero(costs.full > 0)
    if len(paying) > WORST_OFF:
        paying = paying[gains[paying] <= np.partition(gains[paying], WORST_OFF)[WORST_OFF]]
    return paying[np.lexsort((-costs.full[paying], gains[paying]))[:WORST_OFF]]


def _describe(costs: FairCosts, party: int, gains: Floats) -> PartyGain:
    scenario, row = costs.scenario, costs.first_row[party]
    node = scenario.nodes.name[scenario.demand.node[row]]
    content = scenario.items.content_name[scenario.items.content[scenario.demand.item[row]]]
    name = {"user": node, "item": content, "request": f"{content} at {node}"}[costs.objective.fairness]
    return {"party": name, "gain": float(gains[party]), "most": float(costs.full[party] * costs.reference)}
