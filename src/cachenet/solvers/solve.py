"""From a problem and a method to a plan with a bound."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cachenet.errors import InfeasibleError
from cachenet.model.placement import Placement
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.base import Costs, relative_gap
from cachenet.objectives.objective import Objective, plain
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem, Solution
from cachenet.solvers.default import solve_default
from cachenet.solvers.methods import find_method


def pose(scenario: Scenario, objective: Objective, keep: Plan | Mapping[str, Any] | None = None) -> Problem:
    pinned = keep.placement if isinstance(keep, Plan) else keep
    return Problem(objective.bind(scenario), Placement.from_names(scenario, pinned or {}, "keep"))


def run_method(problem: Problem, control: Control, method: str, options: Mapping[str, Any]) -> Solution:
    """The method's solution, with the default method's proof if it has none of its own."""
    objective = problem.costs.objective
    solution = find_method(objective, method, options)(problem, control, **options)
    solution.method = {"name": method} | {key: plain(value) for key, value in options.items() if value is not None}
    solution.seconds = control.seconds
    if solution.bound is None and solution.verdict is None:
        solution.stopped = control.halt or solution.stopped
        proof = find_method(objective, "default", {})(problem, control)
        solution.bound, solution.cache_worth = proof.bound, proof.cache_worth
        if proof.verdict is not None and proof.verdict[1]:
            solution.verdict, solution.details = proof.verdict, proof.details | solution.details
    return solution


def as_plan(problem: Problem, solution: Solution, control: Control) -> Plan:
    """Appraise a solution. Raises `InfeasibleError` if it is not feasible."""
    costs = problem.costs
    if costs.efficient is not None and not control.halt:
        plain_problem = Problem(costs.efficient.bind(problem.scenario), problem.keep)
        least = plain_problem.value(solve_default(plain_problem, control).held)
        solution.details["efficient_gain"] = plain_problem.costs.empty_value - least
    plan = Plan(
        scenario=problem.scenario,
        objective=costs.objective.record(),
        placement=problem.placement(solution.held) if solution.placement is None else solution.placement,
        path_shares=solution.path_shares,
        queue_rates=solution.queue_rates,
        method=solution.method,
        seed=control.seed,
        seconds=solution.seconds,
        stopped=solution.stopped,
        details=_details(problem, solution),
    )
    plan = costs.appraise(plan, solution.bound)
    if not plan.feasible:
        message, proven = solution.verdict or (
            f"The plan of the method {solution.method['name']} is not feasible.",
            False,
        )
        plan = replace(plan, gap=None, details=plan.details | {"verdict": message, "proven_infeasible": proven})
        raise InfeasibleError(message, plan, proven)
    return plan


def with_charge(costs: Costs, plan: Plan, charge: float, bound: float | None) -> tuple[float | None, ...]:
    """As users see them: a charge on top of a plan's cost, their total, a `bound` on such totals, and the gap."""
    cost = costs.value_of(plan.placement.on_slots(costs.hops))
    least = cost + charge if bound is None else min(bound, cost + charge)
    gap = None if bound is None else relative_gap(cost + charge, least, costs.gap_scale(cost + charge))
    extra, slack = costs.shown(charge), costs.shown(least - cost)
    if plan.value is None or extra is None or slack is None or "utility_exponent" in plan.details:
        return None, None, None, gap
    return abs(extra), plan.value + extra, None if bound is None else plan.value + slack, gap


def _details(problem: Problem, solution: Solution) -> Any:
    details = dict(solution.details)
    if len(problem.keep.node):
        details["kept"] = len(problem.keep.node)
    if solution.cache_worth is not None:
        names, order = problem.scenario.nodes.name, np.argsort(-solution.cache_worth, kind="stable")
        worth = {names[node]: problem.costs.shown(float(solution.cache_worth[node])) for node in order}
        details["cache_worth"] = {name: abs(value) for name, value in worth.items() if value}
    return details
