"""The cost of counting queues at their best service rates."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cachenet.arrays import Floats, totals
from cachenet.errors import note
from cachenet.model.details import PlanDetails
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.base import Costs, Minorant
from cachenet.objectives.counting.prices import QueuePrices
from cachenet.objectives.counting.queues import Queues
from cachenet.objectives.counting.rates import load_table, station_prices
from cachenet.objectives.counting.size_costs import CountCost, moment_cost
from cachenet.objectives.groups import Groups, make_groups
from cachenet.objectives.load_costs import LoadCost

if TYPE_CHECKING:
    from cachenet.objectives.counting import Counting


class CountingCosts(Costs):
    """The cost of a placement at its best rates."""

    objective: Counting
    rounding = "swap"

    def __init__(self, objective: Counting, scenario: Scenario) -> None:
        super().__init__(objective, scenario)
        self.queues = queues = Queues(scenario, objective.merge, objective.queues_at, objective.min_rate)
        self.curve: LoadCost
        if objective.size_cost is None:
            self.curve, self.idle_cost = moment_cost(objective.queue, objective.moment), 0.0
            self.loads, accuracy = np.geomspace(1e-12, 1e12, 40_000), 1e-9
        else:
            self.curve = custom = CountCost(objective.size_cost, objective.queue, queues.most_load)
            self.idle_cost = custom.when_empty
            self.loads, accuracy = np.geomspace(custom.loads[0], custom.loads[-1], 40_000), 1e-5
        self.table = load_table(self.curve, self.loads)
        self.prices = QueuePrices(queues, self.curve, self.table, self.idle_cost, accuracy)
        has_exact = objective.merge == "request" or objective.size_cost is None
        self.estimators = ("exact", "taylor", "sampling") if has_exact else ("taylor", "sampling")

    def best_rates(self, flow: Floats) -> Floats:
        queues = self.queues
        always, capped = np.ones(len(flow)), np.ones(len(flow), np.bool_)
        rate = station_prices(self.table, queues.start, flow, always, capped, queues.floor, queues.free)[1]
        return queues.within_capacity(rate)

    def cost_at(self, flow: Floats, rate: Floats) -> float:
        return float(self.curve.value(flow / rate).sum()) + self.idle_cost * len(flow)

    def value(self, miss: Floats) -> float:
        flow = self.queues.flows(miss)
        return self.cost_at(flow, self.best_rates(flow))

    def minorant(self, miss: Floats) -> Minorant:
        return self.prices.minorant(miss)

    def groups(self, miss: Floats) -> Groups:
        return self.prices.surrogate(miss)

    @cached_property
    def _points(self) -> Floats:
        loads = np.concatenate(([0.0], self.loads[::4]))
        return np.array([loads, self.curve.value(loads)])

    def groups_at(self, rate: Floats) -> Groups:
        """The cost with the rates held fixed."""
        queues = self.queues
        return make_groups(queues.of_hop, queues.traffic, queues.base, self._points, scale=1 / rate)

    def queue_loads(self, plan: Plan) -> tuple[Floats, Floats]:
        queues = self.queues
        offered, flow = queues.flows(np.ones(len(self.hops))), queues.flows(self.miss_of(plan))
        rate = self.best_rates(flow) if plan.queue_rates is None else queues.read(plan.queue_rates)
        before, after = offered / self.best_rates(offered), flow / rate
        return totals(queues.station, before, len(queues.capacity)), totals(queues.station, after, len(queues.capacity))

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        flow = self.queues.flows(self.miss_of(plan))
        given, own = plan.queue_rates, self.objective
        if given is not None and (given.merge, plan.objective.get("queues_at", "links")) != (own.merge, own.queues_at):
            note("the plan's service rates are for other queues, so the best rates for its placement are used")
            given = None
        rate = self.best_rates(flow) if given is None else self.queues.read(given)
        details: PlanDetails = {"queues": len(flow), "active_queues": int((flow > 0).sum())}
        plan = replace(plan, queue_rates=self.queues.write(rate), details=plan.details | details)
        return self.with_figures(plan, self.cost_at(flow, rate), self.empty_value, bound)
