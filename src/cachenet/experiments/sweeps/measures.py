"""The numbers that a sweep takes from a plan or a run."""

from __future__ import annotations

import math
from typing import Any

from cachenet.model.plan import Plan
from cachenet.objectives.catalog import described
from cachenet.objectives.objective import Objective
from cachenet.simulation.run import Run
from cachenet.simulation.standings import Backtest

_OF_RUNS = ("gain", "expected_gain", "long_run_utility", "formula", "requests", "control_messages", "fetches")
_OF_DETAILS = ("gain", "total_gain", "price_of_fairness", "jain_index", "mean_overflow", "max_overflow")
MEASURES = tuple(
    dict.fromkeys(
        (
            *("value", "baseline", "saving", "bound", "best_saving", "gap", "feasible", "seconds"),
            *("hit_ratio", "size_hit_ratio", *_OF_DETAILS, "gain_variance", "item_gain_per_request", "iterations"),
            *(*_OF_RUNS, "mean_delay", "share_saved", "ceiling", "vs_lru"),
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
    objective = described(plan.objective)
    figures: dict[str, Any] = {name: plan.details.get(name) for name in _OF_DETAILS}
    figures |= {name: getattr(plan, name) for name in ("gap", "feasible", "seconds", "hit_ratio", "size_hit_ratio")}
    figures["iterations"] = len(plan.details.get("history", {}).get("gain", ())) or None
    # Utilities beyond floating point come in a unit of each plan's own, so they cannot be averaged.
    if "utility_exponent" not in plan.details:
        figures |= {"value": plan.value, "baseline": plan.baseline, "bound": plan.bound}
        figures |= {"saving": plan.gain, "share_saved": plan.saving}
        figures["best_saving"] = _saving(objective, plan.baseline, plan.bound)
    return _finite(figures | objective.sweep_measures(plan))


def run_measures(run: Run, baseline: float | None, seconds: float | None) -> dict[str, float]:
    objective = described(run.objective)
    figures: dict[str, Any] = {name: getattr(run, name) for name in (*_OF_RUNS, "hit_ratio", "size_hit_ratio")}
    if objective.is_link_cost:
        # The gain is taken on the requests made, so it is free of the noise in their number.
        figures |= {"value": run.cost, "saving": run.gain}
    else:
        value = getattr(run, objective.measure or "value")
        figures |= {"value": value, "saving": _saving(objective, baseline, value)}
    if objective.chooses_routes:
        del figures["gain"]  # a routing plan's gain is the paper's, which counts from another baseline
    figures |= {"baseline": baseline, "feasible": run.stable, "seconds": seconds}
    return _finite(figures | {"mean_delay": (run.delay or {}).get("mean"), "share_saved": run.saving})


def backtest_measures(result: Backtest) -> dict[str, float]:
    """Of its only run. Its time is left out, since LRU and the ceiling take much of it."""
    own = {"ceiling": result.ceiling, "vs_lru": result.standings[0].vs_lru}
    return run_measures(result.runs[0], uncached_cost(result.runs[0]), None) | _finite(own)


def uncached_cost(run: Run) -> float:
    return (run.cost or 0.0) + (run.gain or 0.0)


def _saving(objective: Objective, baseline: float | None, value: float | None) -> float | None:
    """How much better a value is than that of empty caches."""
    if baseline is None or value is None:
        return None
    return value - baseline if objective.is_utility else baseline - value


def _finite(figures: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in figures.items() if value is not None and math.isfinite(value)}
