"""The numbers that a sweep takes from a plan or a run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cachenet.arrays import Floats
from cachenet.model.plan import Plan
from cachenet.objectives.fair import Fair
from cachenet.simulation.run import Run

_OF_RUNS = ("gain", "expected_gain", "long_run_utility", "formula", "requests", "control_messages", "fetches")
_OF_DETAILS = ("gain", "total_gain", "price_of_fairness", "jain_index", "mean_overflow", "max_overflow")
MEASURES = tuple(
    dict.fromkeys(
        (
            *("value", "baseline", "saving", "bound", "best_saving", "gap", "feasible", "seconds"),
            *("hit_ratio", "size_hit_ratio", *_OF_DETAILS, "gain_variance", *_OF_RUNS, "mean_delay"),
        )
    )
)
# Each is one measure of a cell over another of the grid's reference, on the same seed.
RELATIVE = {
    "relative_value": ("value", "value"),
    "relative_bound": ("bound", "value"),
    "relative_saving": ("saving", "saving"),
    "relative_best_saving": ("best_saving", "saving"),
}


def plan_measures(plan: Plan) -> dict[str, float]:
    figures: dict[str, Any] = {name: plan.details.get(name) for name in _OF_DETAILS}
    figures |= {name: getattr(plan, name) for name in ("gap", "feasible", "seconds", "hit_ratio", "size_hit_ratio")}
    # Utilities beyond floating point come in a unit of each plan's own, so they cannot be averaged.
    if "utility_exponent" not in plan.details:
        figures |= {"value": plan.value, "baseline": plan.baseline, "bound": plan.bound}
        figures["saving"] = saving(plan.objective, plan.baseline, plan.value)
        figures["best_saving"] = saving(plan.objective, plan.baseline, plan.bound)
    if plan.objective["name"] == "fair":
        gains = party_gains(plan, plan.objective["fairness"])
        figures["gain_variance"] = gains.var() if len(gains) else None
    return _finite(figures)


def run_measures(run: Run, baseline: float | None, seconds: float) -> dict[str, float]:
    objective = run.objective or {}
    figures: dict[str, Any] = {name: getattr(run, name) for name in (*_OF_RUNS, "hit_ratio", "size_hit_ratio")}
    if objective["name"] in ("cost", "routing"):
        # The gain is taken on the requests made, so it is free of the noise in their number.
        figures |= {"value": run.cost, "saving": run.gain}
    else:
        value = run.utility if objective["name"] == "fair" else run.value
        figures |= {"value": value, "saving": saving(objective, baseline, value)}
    if objective["name"] == "routing":
        del figures["gain"]  # a routing plan's gain is the paper's, which counts from another baseline
    figures |= {"baseline": baseline, "feasible": run.stable, "seconds": seconds}
    return _finite(figures | {"mean_delay": (run.delay or {}).get("mean")})


def saving(objective: dict[str, Any], baseline: float | None, value: float | None) -> float | None:
    """How much better a value is than that of empty caches."""
    if baseline is None or value is None:
        return None
    return value - baseline if objective["name"] == "fair" else baseline - value


def party_gains(plan: Plan, fairness: str) -> Floats:
    """The cost that the plan saves each request, item or user."""
    tariff = {key: plan.objective[key] for key in ("cost_per", "request_cost") if key in plan.objective}
    costs = Fair(alpha=0, fairness=fairness, **tariff).bind(plan.scenario)
    return np.asarray(costs.gains(costs.hops.miss(plan.placement.on_slots(costs.hops))))


def _finite(figures: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in figures.items() if value is not None and math.isfinite(value)}
