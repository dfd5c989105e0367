"""Routing and caching within link capacities.

Li, Zhang, Ioannidis and Crowcroft, "Jointly Optimal Routing and Caching with Bounded Link Capacities".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from cachenet.arrays import owners
from cachenet.errors import note
from cachenet.model.candidates import MOST_PATHS, with_candidates
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.tariff import Tariff
from cachenet.objectives.objective import Limit, Objective
from cachenet.objectives.routing.costs import RoutingCosts
from cachenet.parameters import Parameter, documented
from cachenet.text import columns, number

LISTED = 5


@documented
@dataclass(frozen=True, kw_only=True)
class Routing(Tariff, Objective):
    """Minimise the cost of `Cost` over placements and routes together, with every link within its bandwidth."""

    name = "routing"
    value_name = "Cost"
    is_link_cost = True
    chooses_routes = True
    limit = Limit("infeasible", "brings every link within its bandwidth")
    measure = "cost"
    caveat = "A simulation does not enforce bandwidth, so a run may owe its cost to overloaded links."
    figures = ("link_use", "convergence")

    max_paths: Annotated[
        int, Parameter("A row that gives no path may use this many of the cheapest loop-free ones.", 1, MOST_PATHS)
    ] = 5
    stretch: Annotated[float, Parameter("Those paths cost at most this many times the cheapest.", 1)] = 4.0
    whole: Annotated[bool, Parameter("Caches hold whole items, rather than each for a share of the time.")] = False

    @property
    def holds_shares(self) -> bool:
        return not self.whole

    def prepare(self, scenario: Scenario) -> Scenario:
        if 0 < len(scenario.demand) == len(scenario.paths) and scenario.paths.given.all():
            note(
                "each demand row gives one path, so there are no routes to choose; for candidates to be found, "
                "remove the path column, or generate with --paths 0"
            )
        return with_candidates(scenario, self.max_paths, self.stretch)

    def bind(self, scenario: Scenario) -> RoutingCosts:
        return RoutingCosts(self, scenario, self.hop_cost(scenario, scenario.candidate_hops))

    def summary(self, plan: Plan) -> list[str]:
        details, rows = plan.details, [("Routes", _routes(plan))]
        if "gain" in details:
            overflows = details["mean_overflow"], details["max_overflow"]
            mean, largest = ("unbounded" if overflow is None else number(overflow) for overflow in overflows)
            rows.append(("The paper's gain", number(details["gain"])))
            rows.append(("Overflow per bandwidth", f"mean (InF) {mean}, largest (MaxInF) {largest}"))
        if "history" in details:
            rows.append(("Iterations", f"{len(details['history']['cost']):,} ({plan.stopped})"))
        lines = columns(rows, left=2)
        if plan.baseline is None and plan.value is not None:
            lines.append("With empty caches and each row on its first path, some link is over its bandwidth.")
        if worth := details.get("link_worth", [])[:LISTED]:
            table = ((f"{link['source']} -> {link['target']}", number(link["worth"])) for link in worth)
            lines += ["", "One more unit of bandwidth is worth most on", *columns(table)]
        return lines


def _routes(plan: Plan) -> str:
    if plan.path_shares is None:
        return "each row's first path"
    paths = plan.scenario.paths
    split = np.count_nonzero(np.bincount(owners(paths.row_start)[plan.path_shares > 0]) > 1)
    moved = np.count_nonzero(plan.path_shares[paths.row_start[:-1]] < 1)
    return f"{len(paths):,} candidate paths; rows off their first: {moved:,}; rows split: {split:,}"
