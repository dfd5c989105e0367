"""The cost of a network of queues, and its tangents."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cachenet.arrays import Floats, Ints, totals
from cachenet.model import stations
from cachenet.model.details import PlanDetails, QueueLoad
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.usage import most_loaded
from cachenet.objectives.base import Costs, Minorant, Pricer
from cachenet.objectives.groups import Groups, group_flows, make_groups, tangent_points
from cachenet.objectives.load_costs import LoadCost

if TYPE_CHECKING:
    from cachenet.objectives.queue import Queue

UNSTABLE = 1 - 1e-7  # a load from here on counts as 1
KNEE = 0.999  # past this load, the bound follows the cost's tangent


class LoadCosts(Costs):
    """A sum over stations of a convex curve of the load."""

    objective: Queue
    estimators = ("taylor", "series", "sampling")
    rounding = "swap"

    def __init__(self, objective: Queue, scenario: Scenario, curve: LoadCost) -> None:
        super().__init__(objective, scenario)
        self.curve = curve
        capacity = stations.capacity(scenario)
        self.station = stations.hop_stations(scenario, self.hops, objective.queues_at)
        self.traffic = self.hops.per_hop(scenario.traffic)
        rows, entry = stations.entry_stations(scenario, objective.queues_at)
        self.base = totals(entry, scenario.traffic[rows], len(capacity))
        offered = self.base + sum(totals(layer, self.traffic, len(capacity)) for layer in self.station)
        stations.require_capacity(scenario, np.flatnonzero(offered), "queue")
        is_link = np.arange(len(capacity)) < len(scenario.links)
        has_queue = np.isfinite(capacity) & (capacity > 0)
        has_queue &= np.where(is_link, objective.queues_at != "nodes", objective.queues_at != "links")
        self.scale = np.divide(1.0, capacity, out=np.zeros(len(capacity)), where=has_queue)
        self.factor = has_queue.astype(np.float64)

    @cached_property
    def _groups(self) -> Groups:
        return make_groups(self.station, self.traffic, self.base, self._points(), factor=self.factor, scale=self.scale)

    def _points(self) -> Floats:
        load = np.concatenate((np.linspace(0, 2, 2001), np.geomspace(2.01, 1e6, 1000)))
        return np.array([load, self.curve.value(load)])

    def groups(self, miss: Floats) -> Groups:
        return self._groups

    def loads(self, miss: Floats) -> Floats:
        return group_flows(self._groups, miss) * self.scale

    def load_terms(self, miss: Ints, times: float) -> tuple[Ints, Ints, Floats]:
        """For a program with the columns `miss`: the terms of each station's load above its base, `times` over."""
        station, layers = self.station.ravel(), len(self.station)
        return station, np.tile(miss, layers), times * np.tile(self.traffic, layers) * self.scale[station]

    def value(self, miss: Floats) -> float:
        return float((self.factor * self.curve.value(self.loads(miss))).sum())

    def _tangent(self, load: Floats) -> tuple[Floats, Floats]:
        return self.curve.tangent(load)

    def _tangent_flows(self, miss: Floats) -> Floats:
        """By station: the flow above its base at which the tangent is best for these misses."""
        point = group_flows(self._groups, miss) - self.base
        for layer in self.station:
            point = tangent_points(layer, self.traffic, self.traffic, miss, point)
        return point

    def minorant(self, miss: Floats) -> Minorant:
        return self._minorant_at(self._tangent_flows(miss))

    def _minorant_at(self, point: Floats) -> Minorant:
        """Each station's tangent. A hop whose own traffic passes the tangent point is priced along the curve.

        That curve is convex and starts at 0, so for whole placements its sum over hops is at most its value at
        the station's total. This keeps a part of a large flow from seeming nearly free.
        """
        height, slope = self._tangent((self.base + point) * self.scale)
        slope = slope * self.scale
        intercept = height - slope * point
        prices = (self.factor * slope)[self.station] * self.traffic
        for price, layer in zip(prices, self.station, strict=True):
            large = np.flatnonzero(self.traffic > point[layer])
            station = layer[large]
            alone = self._tangent((self.base[station] + self.traffic[large]) * self.scale[station])[0]
            price[large] = np.maximum(price[large], self.factor[station] * (alone - intercept[station]))
        return Minorant(self.factor * intercept, prices, self.station)


class QueueCosts(LoadCosts):
    def __init__(self, objective: Queue, scenario: Scenario, curve: LoadCost) -> None:
        super().__init__(objective, scenario, curve)
        if objective.metric == "delay":
            self.factor /= scenario.demand.rate.sum() or 1.0
        elif objective.metric == "link-delay":
            self.factor *= self.scale
        self.at_knee = max(float(curve.value(np.array([KNEE]))[0]), 1e-100)

    def _tangent(self, load: Floats) -> tuple[Floats, Floats]:
        """Of the cost, continued past the knee. Past a load of 1 the true cost is infinite, so any ramp will do."""
        height, slope = self.curve.tangent(np.minimum(load, KNEE))
        over, steepness = np.maximum(load - 1, 0.0), 300 * self.at_knee
        return height + slope * np.maximum(load - KNEE, 0.0) + steepness * over**2, slope + 2 * steepness * over

    def _points(self) -> Floats:
        """The cost up to the knee and a little beyond, then a wall that slopes towards stability."""
        load = np.unique(np.concatenate((np.geomspace(1e-6, 0.01, 300), 1 - np.geomspace(1, 1e-4, 4000))))
        cost = self.curve.value(load)
        wall = 100 * len(self.base) * max(cost[-1], self.at_knee)
        edge = [[UNSTABLE - 1e-9, UNSTABLE, 2.0], [2 * cost[-1] - cost[-2], wall, 30 * wall]]
        return np.concatenate(([load, cost], edge), axis=1)

    def pricer(self) -> Pricer:
        """Near a load of 1, a small change in load is a huge one in price, and prices at a mean load would swing.

        So the logarithm of each slope moves in proportion to its error in load instead. Each station has its own
        step size, which grows while the error keeps its sign and shrinks when it overshoots.
        """
        grid = np.concatenate((1 - np.geomspace(1, 1 - KNEE, 500), 1 + np.geomspace(1e-6, 1e3, 500)))
        slope = np.maximum.accumulate(self._tangent(grid)[1])
        level = np.log(slope + np.interp(0.3, grid, slope) + 1e-6 * self.at_knee) + grid
        count = len(self.base)
        load, step_size, last_error = np.full(count, 0.5), np.full(count, 3.0), np.zeros(count)

        def follow(miss: Floats) -> Minorant:
            seen = np.minimum((self.base + self._tangent_flows(miss)) * self.scale, 1.5)
            step_size[:] = np.clip(step_size * np.where((seen - load) * last_error < 0, 0.6, 1.25), 1e-3, 16)
            last_error[:] = seen - load
            # The step is implicit, so that a flat stretch of the curve does not send the load past what was seen.
            now = np.interp(load, grid, level)
            steepness = (np.interp(load + 1e-6, grid, level) - now) / 1e-6
            load[:] = np.interp(now + step_size * last_error * steepness / (steepness + step_size), level, grid)
            flow = np.divide(load, self.scale, out=np.zeros(count), where=self.scale > 0)
            return self._minorant_at(np.maximum(flow - self.base, 0.0))

        return follow

    def expansion(self, load: Floats, order: int) -> Floats:
        series = self.curve.series(np.minimum(load, KNEE), order).copy()
        beyond = load > KNEE
        series[beyond] = 0.0
        series[beyond, 0], series[beyond, 1] = self._tangent(load[beyond])
        return series * self.factor[:, np.newaxis]

    def is_feasible(self, miss: Floats) -> bool:
        return bool((self.loads(miss) < UNSTABLE).all())

    def value(self, miss: Floats) -> float:
        load = self.loads(miss)
        if (load >= UNSTABLE).any():
            return 1e250 * (1e-3 + float((load[load >= UNSTABLE] - 0.99).sum()))
        return float((self.factor * self.curve.value(load)).sum())

    def queue_loads(self, plan: Plan) -> tuple[Floats, Floats]:
        return self.loads(np.ones(len(self.hops))), self.loads(self.miss_of(plan))

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        miss, empty = self.miss_of(plan), np.ones(len(self.hops))
        load, before = self.loads(miss), self.loads(empty)
        is_stable = self.is_feasible(miss)
        busiest: list[QueueLoad] = [
            {"queue": stations.station_name(self.scenario, at), "load": load[at], "load_before": before[at]}
            for at in most_loaded(load, before)
        ]
        details: PlanDetails = {"busiest_queues": busiest, "unstable_queues": int((load >= UNSTABLE).sum())}
        plan = replace(plan, feasible=is_stable, details=plan.details | details)
        baseline = self.empty_value if self.is_feasible(empty) else None
        return self.with_figures(plan, self.value(miss) if is_stable else None, baseline, bound if is_stable else None)
