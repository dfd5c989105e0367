"""The best caches and their contents, on given terms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from cachenet.arrays import Floats, dot
from cachenet.errors import InfeasibleError, InputError
from cachenet.model.details import StorageFigures
from cachenet.model.placement import FIT_TOLERANCE, Placement
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.objective import Objective
from cachenet.operations.sizing.terms import Terms, limits, useful_caches
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem, Solution, usable
from cachenet.solvers.solve import as_plan, pose, run_method, with_charge
from cachenet.solvers.storage import Storage


class Search:
    def __init__(self, scenario: Scenario, objective: Objective, terms: Terms) -> None:
        self.terms, storage = terms, limits(scenario, terms)
        most = useful_caches(scenario, storage)
        problem = _pose(scenario.with_caches(most), objective)
        if terms.price and not (unit := abs(problem.costs.shown(1.0) or 0.0)):
            raise InputError("these utilities are beyond floating point, so storage can have a budget but no price")
        rate = terms.price / unit if terms.price else 0.0
        self.storage = replace(storage, most=most, rate=rate, total=_spendable(storage, problem))
        self.problem = problem.varied(budget=self.storage)

    def run(self, control: Control) -> Solution:
        return run_method(self.problem, control, "default", {})

    def plan(self, solution: Solution, control: Control, rivals: Iterable[Plan | None] = ()) -> Plan:
        """The solution, or any rival that meets the terms and does better, on the scenario with its caches."""
        problem, storage = self.problem, self.storage
        offers = (rival.placement.on_slots(problem.hops) for rival in rivals if rival)
        fitting = [held for held in offers if self._fits(held)]
        held = min(solution.held, *fitting, key=problem.value) if fitting else solution.held
        # A plan for the chosen caches pays no more for storage than this one, so the bound carries over to its cost.
        charge = storage.charge(problem, held)
        bound = None if solution.bound is None else solution.bound - charge
        cache = storage.caches_for(problem.used(held))
        try:
            plan = as_plan(problem, replace(solution, held=held, bound=bound, cache_worth=None), control)
        except InfeasibleError as error:
            error.plan = _on_caches(error.plan, cache)
            raise
        fixed = storage.rate * dot(storage.price, storage.least)
        figures = with_charge(problem.costs, plan, charge + fixed, None if bound is None else bound + charge + fixed)
        details = vars(self.terms) | {"spent": dot(storage.price, cache)}
        for key, figure in zip(("storage_cost", "total_value", "total_bound", "total_gap"), figures, strict=True):
            details[key] = figure if self.terms.price else None
        return replace(_on_caches(plan, cache), details=plan.details | {"storage": cast(StorageFigures, details)})

    def _fits(self, held: Floats) -> bool:
        caches = self.problem.caches
        return bool(
            caches.free[held > 0].all() and (self.problem.used(held) <= caches.room * (1 + FIT_TOLERANCE)).all()
        )

    def value_when_full(self, control: Control) -> float | None:
        """The value of holding every copy, where the terms allow that, and otherwise of the best plan found."""
        problem, held = self.problem, self.problem.caches.free.astype(np.float64)
        is_allowed = self._fits(held) and self.storage.charge(problem, held) < np.inf
        return self.plan(Solution(held, method={"name": "default"}) if is_allowed else self.run(control), control).value


def plan_for(scenario: Scenario, objective: Objective, control: Control) -> Plan | None:
    """The best contents for the caches as they are, unless none is feasible."""
    problem = _pose(scenario, objective)
    try:
        return as_plan(problem, run_method(problem, control, "default", {}), control)
    except InfeasibleError:
        return None


def _pose(scenario: Scenario, objective: Objective) -> Problem:
    problem = pose(scenario, objective)
    problem.costs.efficient = None  # that comparison is at fixed caches
    return problem


def _spendable(storage: Storage, problem: Problem) -> float:
    """At one price everywhere, only whole steps or items can be bought."""
    price, total = storage.price[0], np.array([storage.total])
    if not (price > 0 and (storage.price == price).all() and np.isfinite(total).all()):
        return storage.total
    if storage.step:
        return float(usable(total / price, np.array([storage.step]))[0] * price)
    is_whole = problem.costs.must_fit and not problem.costs.is_fractional and not storage.least.any()
    return float(usable(total / price, problem.scenario.items.size)[0] * price) if is_whole else storage.total


def _on_caches(plan: Plan, cache: Floats) -> Plan:
    scenario, held = plan.scenario.with_caches(cache), plan.placement
    return replace(plan, scenario=scenario, placement=Placement(scenario, held.node, held.item, held.share))
