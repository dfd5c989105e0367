"""What a page is about: plans checked against the scenario, and which results may be compared with which."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from cachenet.errors import InputError, note, quote
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.evaluate import evaluate
from cachenet.objectives.objective import names_function
from cachenet.report.figures.network import traffic
from cachenet.report.scores import Score, is_trace, objective_of, score, without_repeats, yardstick
from cachenet.simulation.run import Run

AT_RATES, ON_TRACE, CHANGED = "", "on a trace", "on a variant of the scenario"


@dataclass(frozen=True)
class Contest:
    """Results under one objective on one demand, in the order given."""

    demand: str
    scores: list[Score]

    @property
    def results(self) -> dict[str, Plan | Run]:
        return {entry.name: entry.result for entry in self.scores}

    def ranked(self, kind: type) -> list[Score]:
        """The plans or the runs, the best first."""
        return sorted((entry for entry in self.scores if isinstance(entry.result, kind)), key=lambda at: -at.merit)


@dataclass(frozen=True, eq=False)
class Findings:
    scenario: Scenario
    plans: dict[str, Plan]
    runs: dict[str, Run]

    @cached_property
    def contests(self) -> list[Contest]:
        groups: dict[tuple[str, ...], Contest] = {}
        for name, result in without_repeats([*self.plans.items(), *self.runs.items()]).items():
            demand = self.demand_of(result)
            # Traces are told apart by what they hold, and variants by their fingerprint.
            which = str((result.requests, result.time) if demand == ON_TRACE else "")
            which += str(result.scenario if demand == CHANGED else "")
            group = groups.setdefault((yardstick(result), demand, which), Contest(demand, []))
            group.scores.append(score(name, result))
        return list(groups.values())

    def demand_of(self, result: Plan | Run) -> str:
        known = [self.scenario.fingerprint, *(plan.scenario.fingerprint for plan in self.plans.values())]
        if isinstance(result, Run) and result.scenario and result.scenario not in known:
            return CHANGED
        return ON_TRACE if is_trace(result) else AT_RATES

    @cached_property
    def lead(self) -> Score | None:
        """The result that the page is mostly about: the best plan under the first plan's objective, or else run."""
        kind = Plan if self.plans and (len(self.scenario.demand) or not self.runs) else Run
        return next((ranked[0] for contest in self.contests if (ranked := contest.ranked(kind))), None)

    @property
    def lead_contest(self) -> Contest:
        return next(contest for contest in self.contests if any(entry is self.lead for entry in contest.scores))

    @property
    def plan(self) -> Plan | None:
        return self.lead.result if self.lead and isinstance(self.lead.result, Plan) else None

    @property
    def run(self) -> Run | None:
        return self.lead.result if self.lead and isinstance(self.lead.result, Run) else None


def has_function(plan: Plan) -> bool:
    """Whether the objective holds a Python function, of which a plan keeps only the name."""
    return any(map(names_function, plan.objective.values()))


def checked_plan(scenario: Scenario, plan: Plan, source: str) -> Plan:
    """The plan with its figures computed afresh. It keeps its bound only if they are the ones that it claims."""
    try:
        if has_function(plan):
            objective_of(plan)
            fresh = evaluate(scenario, replace(plan, queue_rates=None), "cost")
            if fresh.scenario.fingerprint != plan.scenario.fingerprint or (plan.feasible and plan.value is None):
                raise InputError("its objective is a Python function; evaluate it on this scenario first")
            return plan
        fresh = evaluate(scenario, plan)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    agrees = fresh.feasible == plan.feasible and math.isclose(fresh.value or 0, plan.value or 0, rel_tol=1e-6)
    if not agrees or fresh.scenario.fingerprint != plan.scenario.fingerprint:
        if plan.value is not None:
            note(f"{source}: its figures are not those of this scenario, so it is scored again and has no bound")
        return replace(fresh, method=plan.method)
    found = {key: getattr(plan, key) for key in ("bound", "gap", "method", "stopped")}
    return replace(fresh, **found, details=plan.details | fresh.details)


def check_run(scenario: Scenario, plans: Iterable[Plan], run: Run, source: str) -> None:
    """Refuse a run that was made on another network or catalog."""
    layouts = [known.fingerprint["layout"] for known in (scenario, *(plan.scenario for plan in plans))]
    try:
        if run.scenario and run.scenario.get("layout") not in layouts:
            raise InputError(
                f"the run {quote(run.label)} was made on another scenario, with other nodes, links, items or servers; "
                "if its items were split into chunks, add the plan that split them"
            )
        objective_of(run)
        traffic(scenario, run)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
