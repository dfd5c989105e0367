"""From a scenario and an objective to a plan with a bound."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cachenet.errors import InfeasibleError, check_kind
from cachenet.model.placement import Placement
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import ObjectiveLike, as_objective
from cachenet.objectives.objective import plain
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem, Solution
from cachenet.solvers.default import solve_default
from cachenet.solvers.methods import find_method


def solve(
    scenario: Scenario,
    objective: ObjectiveLike = "cost",
    *,
    method: str = "default",
    gap: float = 0.001,
    time_limit: float | None = None,
    seed: int = 0,
    keep: Plan | Mapping[str, Any] | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Plan:
    """Plan what each cache holds, with a bound that no plan can beat.

    `objective` is a name, or an objective such as `Fair(alpha=2)`. The default method stops at `gap` (a share: 0.001
    is 0.1%), when it stalls, after `time_limit` seconds, or at Ctrl-C, and returns its best plan. `keep` is a
    placement `{node: [item, ...]}` that the plan must include. `progress` is called with short status texts.
    `options` go to the method. Raises `InfeasibleError` if the plan found is unstable or over a link's bandwidth.
    """
    check_kind("scenario", scenario, Scenario)
    control = Control(gap, time_limit, seed, progress)
    objective = as_objective(objective)
    run = find_method(objective, method, options)
    scenario = objective.prepare(scenario)
    pinned = keep.placement if isinstance(keep, Plan) else keep
    problem = Problem(objective.bind(scenario), Placement.from_names(scenario, pinned or {}, "keep"))
    with control.running():
        solution = run(problem, control, **options)
        seconds = control.seconds
        if solution.bound is None and solution.verdict is None:
            solution.stopped = control.halt or solution.stopped
            proof = find_method(objective, "default", {})(problem, control)
            solution.bound, solution.cache_worth = proof.bound, proof.cache_worth
            if proof.verdict is not None and proof.verdict[1]:
                solution.verdict, solution.details = proof.verdict, proof.details | solution.details
        if problem.costs.efficient is not None and not control.halt:
            plain_problem = Problem(problem.costs.efficient.bind(scenario), problem.keep)
            least = plain_problem.value(solve_default(plain_problem, control).held)
            solution.details["efficient_gain"] = plain_problem.costs.empty_value - least
    plan = Plan(
        scenario=scenario,
        objective=objective.record(),
        placement=problem.placement(solution.held) if solution.placement is None else solution.placement,
        path_shares=solution.path_shares,
        queue_rates=solution.queue_rates,
        method={"name": method} | {key: plain(value) for key, value in options.items() if value is not None},
        seed=int(seed),
        seconds=seconds,
        stopped=solution.stopped,
        details=_details(problem, solution),
    )
    plan = problem.costs.appraise(plan, solution.bound)
    if not plan.feasible:
        message, proven = solution.verdict or (f"The plan of the method {method} is not feasible.", False)
        plan = replace(plan, gap=None, details=plan.details | {"verdict": message, "proven_infeasible": proven})
        raise InfeasibleError(message, plan, proven)
    return plan


def _details(problem: Problem, solution: Solution) -> Any:
    details = dict(solution.details)
    if len(problem.keep.node):
        details["kept"] = len(problem.keep.node)
    if solution.cache_worth is not None:
        names, order = problem.scenario.nodes.name, np.argsort(-solution.cache_worth, kind="stable")
        worth = {names[node]: problem.costs.shown(float(solution.cache_worth[node])) for node in order}
        details["cache_worth"] = {name: abs(value) for name, value in worth.items() if value}
    return details
