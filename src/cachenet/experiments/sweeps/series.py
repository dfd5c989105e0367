"""The curves that a grid can ask its cells to record, each as a list of x and a list of y."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cachenet.arrays import owners, totals
from cachenet.experiments.sweeps.entries import Settings
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import described
from cachenet.objectives.fair import party_gains
from cachenet.simulation.demand import Pattern, Poisson
from cachenet.simulation.run import Run

# For each kind: what its x is, and the names of its curves. Those of allocation are numbers of hops.
SERIES = {
    "trajectory": ("time", ("gain", "average_gain", "expected_gain", "hit_ratio", "saving")),
    "history": ("iteration", ("cost", "gain", "lagrangian", "mean_overflow", "max_overflow")),
    "gains": ("quantile", ("request", "user", "item")),
    "allocation": ("item", tuple(map(str, range(100)))),
}
POINTS = 200

Series = dict[str, list[list[Any]]]


def is_series(name: str) -> bool:
    """Whether this names one curve, such as `history.cost`, or all of a kind."""
    kind, dot, curve = name.partition(".")
    return kind in SERIES and (not dot or curve in SERIES[kind][1])


def run_series(run: Run) -> Series:
    course = run.trajectory
    return {f"trajectory.{name}": [course["time"], course[name]] for name in SERIES["trajectory"][1] if name in course}


def plan_series(plan: Plan, kinds: list[str]) -> Series:
    series: Series = {}
    if "history" in kinds:
        history = plan.details.get("history", {})
        for name in SERIES["history"][1]:
            if history.get(name):
                series[f"history.{name}"] = [list(range(1, len(history[name]) + 1)), history[name]]
    if "gains" in kinds and plan.path_shares is None and len(plan.scenario.demand):
        shares = np.arange(POINTS + 1) / POINTS
        for party in SERIES["gains"][1]:
            quantiles = np.quantile(
                party_gains(plan, party, described(plan.objective).tariff), shares, method="inverted_cdf"
            )
            series[f"gains.{party}"] = [shares.tolist(), quantiles.tolist()]
    return series | (_allocation(plan) if "allocation" in kinds else {})


def _allocation(plan: Plan) -> Series:
    """For the caches at each number of hops from an item's server: the share of what they hold that is this item."""
    scenario = plan.scenario
    hops = scenario.hops if plan.path_shares is None else scenario.candidate_hops
    depth = np.full(len(hops.slot_item), len(hops))
    np.minimum.at(depth, hops.hop_slot, hops.path_start[1:][owners(hops.path_start)] - np.arange(len(hops)))
    space = plan.placement.on_slots(hops) * scenario.items.size[hops.slot_item]
    series: Series = {}
    for level in np.unique(depth[space > 0]).tolist():
        by_item = totals(hops.slot_item, space * (depth == level), len(scenario.items))
        series[f"allocation.{level}"] = [list(range(1, len(by_item) + 1)), (by_item / by_item.sum()).tolist()]
    return series


def replanned_series(plan: Plan, simulation: Settings, seed: int, replan: Callable[[Scenario], Plan]) -> Series:
    """The saving of a plan that is made afresh whenever the rates change, as they do in a simulation on this seed."""
    if "time" not in simulation:
        return {}
    scenario, period = plan.scenario, simulation.get("change_every")
    times = ((np.arange(2 * POINTS) + 0.5) * simulation["time"] / (2 * POINTS)).tolist()
    savings, epoch = [], None
    for time in times:
        if period is not None and time // period != epoch:
            epoch, rate = time // period, Poisson(scenario, seed, Pattern(period)).rates_at(time)
            plan = replan(replace(scenario, demand=replace(scenario.demand, rate=rate)))
        savings.append(plan.gain)
    return {"trajectory.saving": [times, savings]}
