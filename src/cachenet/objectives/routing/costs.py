"""Linear costs on every candidate path, and the flows that they put on links."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cachenet.arrays import Bools, Floats, totals
from cachenet.errors import InputError
from cachenet.model.details import PlanDetails
from cachenet.model.hops import HopTable
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.base import LinearCosts

if TYPE_CHECKING:
    from cachenet.objectives.routing import Routing

OVERFLOW_TOLERANCE = 1e-6  # of a link's bandwidth: a full link's flow does not add up exactly


class RoutingCosts(LinearCosts):
    """Linear costs on every candidate path. A hop's miss includes the share of its path."""

    objective: Routing

    def __init__(self, objective: Routing, scenario: Scenario, price: Floats) -> None:
        super().__init__(objective, scenario, price)
        self.must_fit = objective.whole
        self.bandwidth = scenario.links.bandwidth

    @property
    def hops(self) -> HopTable:
        return self.scenario.candidate_hops

    @cached_property
    def hop_traffic(self) -> Floats:
        return self.hops.per_hop(self.scenario.traffic)

    @cached_property
    def first_paths(self) -> Floats:
        """The routing that sends each row along its first path."""
        shares = np.zeros(len(self.scenario.paths))
        shares[self.scenario.paths.row_start[:-1]] = 1.0
        return shares

    def flows(self, miss: Floats) -> Floats:
        return totals(self.hops.hop_link, self.hop_traffic * miss, len(self.bandwidth))

    def is_over(self, flow: Floats) -> Bools:
        return flow > self.bandwidth * (1 + OVERFLOW_TOLERANCE)

    def is_feasible(self, miss: Floats) -> bool:
        return not self.is_over(self.flows(miss)).any()

    def gain(self, value: float) -> float:
        """The paper's gain: what is saved against sending every request along all its paths, past empty caches."""
        return self.empty_value - value

    def overflow(self, flow: Floats) -> tuple[float, float]:
        """The paper's InF and MaxInF: the mean and the largest overflow per bandwidth, over links that carry flow."""
        over = self.is_over(flow)
        if not over.any():
            return 0.0, 0.0
        with np.errstate(divide="ignore"):
            excess = flow[over] / self.bandwidth[over] - 1
        return float(excess.sum() / np.count_nonzero(flow)), float(excess.max())

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        if self.must_fit and not plan.placement.is_whole:
            raise InputError("the objective asks for whole items, but the placement holds shares")
        held = plan.placement.on_slots(self.hops)
        miss = self.hops.miss(held, self.first_paths if plan.path_shares is None else plan.path_shares)
        empty = self.hops.miss(np.zeros(len(held)), self.first_paths)
        value, flow = self.value(miss), self.flows(miss)
        mean, largest = self.overflow(flow)
        figures: PlanDetails = {
            "gain": self.gain(value),
            "mean_overflow": finite(mean),
            "max_overflow": finite(largest),
            "link_use": self._link_use(flow),
        }
        plan = replace(plan, feasible=not self.is_over(flow).any(), details=plan.details | figures)
        return self.with_figures(plan, value, self.value(empty) if self.is_feasible(empty) else None, bound)

    def _link_use(self, flow: Floats) -> list[dict[str, Any]]:
        """The links that carry flow, fullest first."""
        used = np.flatnonzero(flow)
        with np.errstate(divide="ignore"):
            use = flow[used] / self.bandwidth[used]
        return [
            link_record(self.scenario, link, flow=flow[link], bandwidth=self.bandwidth[link], use=use[at])
            for at in np.lexsort((-flow[used], -use))
            for link in [used[at]]
        ]


def link_record(scenario: Scenario, link: int, **figures: float) -> dict[str, Any]:
    """A link and its figures, as a plan's details keep them."""
    names, links = scenario.nodes.name, scenario.links
    ends = {"source": names[links.source[link]], "target": names[links.target[link]]}
    return ends | {key: finite(figure) for key, figure in figures.items()}


def finite(figure: float) -> float | None:
    """JSON has no infinity."""
    return float(figure) if math.isfinite(figure) else None
