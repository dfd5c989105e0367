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
from cachenet.objectives.catalog import OBJECTIVES, as_objective, described
from cachenet.objectives.objective import Objective
from cachenet.simulation.run import Run

Result = TypeVar("Result", bound=Plan | Run)
Several: TypeAlias = Result | Iterable[Result] | Mapping[str, Result]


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
    if record.get("name") not in list(OBJECTIVES):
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
    """A run that leaves the requests' paths has no best hit ratio, but no run on a trace has an expected gain."""
    if not isinstance(result, Run):
        return False
    return result.best_hit_ratio is not None or (result.expected_gain is None and result.cost is not None)


@dataclass(frozen=True)
class Score:
    """`value` is the cost saved, net of fetches, where a run's gain measures the objective, and else its own value."""

    name: str
    result: Plan | Run
    value: float | None  # None for what is no solution, is unstable, or was not measured
    width: float | None = None  # of a run's 95% interval
    share: float | None = None  # under cost: `value` as a share of the cost with empty caches
    bound: float | None = None
    empty: float | None = None  # the score of empty caches

    @property
    def objective(self) -> Objective:
        return described(self.result.objective)

    @property
    def merit(self) -> float:
        """Higher is better."""
        if self.value is None:
            return float("-inf")
        return self.value if higher_is_better(self.objective) else -self.value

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
    if described(plan.objective).measure != "gain":
        return Score(name, plan, value, bound=bound, empty=plan.baseline)
    if value is None or plan.baseline is None:
        return Score(name, plan, None)
    most = None if bound is None else plan.baseline - bound
    return Score(name, plan, plan.gain, share=plan.saving, bound=most, empty=0.0)


def _run_score(name: str, run: Run) -> Score:
    objective = described(objective_of(run))
    measure: str = objective.measure or "value"
    # A bound on whole placements holds at each moment; one on shares holds for the long-run gains.
    if measure == "utility" and (objective.holds_shares or run.utility is None):
        measure = "long_run_utility"
    value, width = getattr(run, measure), run.intervals.get(measure)
    width = width if isinstance(width, int | float) else None
    if measure == "gain":
        return Score(name, run, value - run.fetch_cost, width, run.saving)
    return Score(name, run, value, width)


def best_bound(scores: Iterable[Score]) -> float | None:
    """The tightest bound that holds for every plan here: one proven on their scenario, with no items kept."""
    plans = [(entry, entry.result) for entry in scores if isinstance(entry.result, Plan)]
    bounds = [entry.bound for entry, plan in plans if entry.bound is not None and "kept" not in plan.details]
    if not bounds or len({plan.scenario.fingerprint["numbers"] for _, plan in plans}) > 1:
        return None
    return min(bounds) if higher_is_better(plans[0][0].objective) else max(bounds)


def higher_is_better(objective: Objective) -> bool:
    return objective.is_utility or objective.measure == "gain"


def measure_name(objective: Objective) -> str:
    return objective.value_name.lower() + " saved" * (objective.measure == "gain")


def measure_title(result: Plan | Run) -> str:
    objective = described(result.objective)
    exponent = result.details.get("utility_exponent") if isinstance(result, Plan) else None
    unit = " per unit time" if objective.is_link_cost else f", in units of 1e{exponent}" if exponent else ""
    side = "higher" if higher_is_better(objective) else "lower"
    return f"{measure_name(objective).capitalize()}{unit} ({side} is better)"
