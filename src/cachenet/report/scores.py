"""Plans and runs under their names, each with the one number that its objective judges it by."""

from __future__ import annotations

import contextlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from cachenet.errors import InputError
from cachenet.model.plan import Plan
from cachenet.objectives.catalog import as_objective
from cachenet.simulation.run import Run

Result = TypeVar("Result", bound=Plan | Run)
Several: TypeAlias = Result | Iterable[Result] | Mapping[str, Result]

MEASURES = {"cost": "cost saved", "fair": "utility", "routing": "cost", "queue": "queue cost", "counting": "queue cost"}


def named(results: Any, *kinds: type) -> dict[str, Any]:
    """Take one result, several, or a dict by name. A plan's own name is its method, and a run's its label."""
    if isinstance(results, Mapping):
        pairs = [(str(name), result) for name, result in results.items()]
    else:
        several = isinstance(results, Iterable) and not isinstance(results, str)
        pairs = [(_own_name(result), result) for result in (results if several else [results])]
    for _, result in pairs:
        if not isinstance(result, kinds):
            wanted = " or ".join(f"{kind.__name__.lower()}s" for kind in kinds)
            raise InputError(f"expected {wanted}, not a {type(result).__name__}")
    return without_repeats(pairs)


def without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    unique: dict[str, Any] = {}
    uses: Counter[str] = Counter()
    for name, result in pairs:
        numbered = name
        while numbered in unique:
            uses[name] += 1
            numbered = f"{name} ({uses[name] + 1})"
        unique[numbered] = result
    return unique


def _own_name(result: Any) -> str:
    if isinstance(result, Run):
        return result.label + (", simulated" if result.policy == "plan" else "")
    method = (getattr(result, "method", None) or {}).get("name", "default")
    return "plan" if method == "default" else f"{method} plan"


def objective_of(result: Plan | Run) -> dict[str, Any]:
    """The objective with all its parameters, whether or not a file spelled them out."""
    record = result.objective or {"name": "cost"}
    if record.get("name") not in list(MEASURES):
        as_objective(record)  # refuses, with the choices
    with contextlib.suppress(InputError):  # a Python function is only a name here
        record = as_objective(record).record()
    return record


def yardstick(result: Plan | Run) -> str:
    """Equal for results whose scores are in the same units."""
    record = {key: float(value) if type(value) is int else value for key, value in objective_of(result).items()}
    exponent = result.details.get("utility_exponent") if isinstance(result, Plan) else None
    return json.dumps([record, exponent], sort_keys=True)


def is_trace(result: Plan | Run) -> bool:
    return isinstance(result, Run) and result.best_hit_ratio is not None


@dataclass(frozen=True)
class Score:
    """`value` is the cost saved under the cost objective, and the objective's own value under the others."""

    name: str
    result: Plan | Run
    value: float | None  # None for what is no solution, is unstable, or was not measured
    width: float | None = None  # of a run's 95% interval
    share: float | None = None  # under cost: `value` as a share of the cost with empty caches
    bound: float | None = None
    empty: float | None = None  # the score of empty caches

    @property
    def objective(self) -> str:
        return str(objective_of(self.result)["name"])

    @property
    def merit(self) -> float:
        """Higher is better."""
        if self.value is None:
            return float("-inf")
        return self.value if self.objective in ("cost", "fair") else -self.value

    @property
    def lack(self) -> str:
        """Why there is no value."""
        if isinstance(self.result, Plan):
            return "not scored" if self.result.feasible else "no solution"
        return "unstable" if self.result.stable is False else "not measured"


def score(name: str, result: Plan | Run) -> Score:
    return _plan_score(name, result) if isinstance(result, Plan) else _run_score(name, result)


def _plan_score(name: str, plan: Plan) -> Score:
    value, bound = (plan.value, plan.bound) if plan.feasible else (None, None)
    if plan.objective["name"] != "cost":
        return Score(name, plan, value, bound=bound, empty=plan.baseline)
    if value is None or plan.baseline is None:
        return Score(name, plan, None)
    saved, most = plan.baseline - value, None if bound is None else plan.baseline - bound
    return Score(name, plan, saved, share=saved / plan.baseline if plan.baseline else None, bound=most, empty=0.0)


def _run_score(name: str, run: Run) -> Score:
    objective = objective_of(run)
    # A bound on whole placements holds at each moment; one on shares holds for the long-run gains.
    utility = "long_run_utility" if objective.get("randomized") or run.utility is None else "utility"
    measure = {"cost": "gain", "routing": "cost", "fair": utility}.get(objective["name"], "value")
    width = run.intervals.get(measure)
    share = saved_share(run) if measure == "gain" else None
    return Score(name, run, getattr(run, measure), width if isinstance(width, int | float) else None, share)


def saved_share(run: Run) -> float | None:
    """What the run saved, as a share of what its own requests would cost with empty caches."""
    return run.gain / (run.gain + run.cost) if run.cost is not None and run.gain + run.cost > 0 else None


def best_bound(scores: Iterable[Score]) -> float | None:
    """The tightest bound that holds for every plan here: one proven on their scenario, with no items kept."""
    plans = [(entry, entry.result) for entry in scores if isinstance(entry.result, Plan)]
    bounds = [entry.bound for entry, plan in plans if entry.bound is not None and "kept" not in plan.details]
    if not bounds or len({plan.scenario.fingerprint["numbers"] for _, plan in plans}) > 1:
        return None
    return min(bounds) if plans[0][0].objective in ("cost", "fair") else max(bounds)


def measure_title(result: Plan | Run) -> str:
    name = objective_of(result)["name"]
    exponent = result.details.get("utility_exponent") if isinstance(result, Plan) else None
    unit = " per unit time" if name in ("cost", "routing") else f", in units of 1e{exponent}" if exponent else ""
    return f"{MEASURES[name].capitalize()}{unit} ({'higher' if name in ('cost', 'fair') else 'lower'} is better)"
