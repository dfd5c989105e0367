"""How much storage each node should get."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace

from cachenet.arrays import dot
from cachenet.errors import InputError, check_count, check_flag, check_kind, check_number, note
from cachenet.kernels import thread_count
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import ObjectiveLike, as_objective
from cachenet.operations.sizing.curve import budget_curve
from cachenet.operations.sizing.held_out import held_out
from cachenet.operations.sizing.result import Sizing
from cachenet.operations.sizing.search import Search, plan_for
from cachenet.operations.sizing.terms import Terms, limits, shared_out, storage_prices
from cachenet.solvers.core.control import Control
from cachenet.units import plain_number, quantity

ROUGH_GAP = 0.02  # of the plans on the curve


def size(
    scenario: Scenario,
    objective: ObjectiveLike = "cost",
    *,
    budget: float | str | None = None,
    price: float | None = None,
    step: float | str | None = None,
    max_sites: int | None = None,
    compare: bool = True,
    gap: float = 0.001,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Sizing:
    """Choose the caches' sizes and their contents together, with a bound that no other sizes can beat.

    The nodes table may give each node a `min_cache`, a `max_cache` and a `storage_price`, which is 1 by default.

    Parameters
    ----------
    scenario
        Its present caches serve only as the default budget, and for comparison.
    objective
        A name or an objective. It must neither choose routes nor set service rates.
    budget
        The most that the caches, each times its `storage_price`, may add up to: a number, or a text such as "10TB".
        Without a `price`, it is by default what the present caches add up to.
    price
        What one unit of that sum costs, in the objective's units. The total is then chosen too.
    step
        Every cache is a multiple of this size, such as "2TB".
    max_sites
        The most nodes that may have a cache.
    compare
        Also plan for other shares and other budgets, and test on held-out requests if the scenario has them.
    gap
        Stop at this proven gap, as a share.
    time_limit
        Stop each search after this many seconds.
    seed
        One seed gives one result.
    progress
        Is called with short status texts.

    Returns
    -------
    Sizing
        The scenario with the chosen caches, its plan, and the comparisons.

    Raises
    ------
    InputError
        If the limits cannot all be met. The message names them.
    InfeasibleError
        If no stable plan is found.
    """
    check_kind("scenario", scenario, Scenario)
    check_flag("compare", compare)
    control, goal = Control(gap, time_limit, seed, progress), as_objective(objective)
    if goal.chooses_routes or goal.sets_rates:
        fault = "chooses routes" if goal.chooses_routes else "sets service rates"
        raise InputError(f"size cannot use the {goal.name} objective, which {fault} too; use cost, fair or queue")
    scenario, terms = goal.prepare(scenario), _terms(scenario, budget, price, step, max_sites)

    search = Search(scenario, goal, terms)
    with control.running():
        solution = search.run(control)
    sizing = Sizing(plan=search.plan(solution, control), before=scenario)
    if terms.budget and not terms.price and not sizing.plan.scenario.nodes.cache.any() and scenario.traffic.any():
        cause = "one step" if terms.step and terms.step > terms.budget else "anything that saves cost"
        hint = "; a bare number is in bytes" * (scenario.units.in_bytes and plain_number(budget) is not None)
        note(f"no node gets a cache: on these terms, {scenario.spell_size(terms.budget)} does not buy {cause}{hint}")
    if not compare or solution.stopped == "interrupted":
        return sizing
    ended = threading.Event()

    def another(label: str, wanted: float = max(gap, ROUGH_GAP)) -> Control:
        if ended.is_set():
            raise CancelledError
        control.tell(label)
        return Control(wanted, time_limit, seed)

    def compared() -> Sizing:
        total, rivals = terms.total_of(sizing.plan), {}
        rivals["present"] = plan_for(scenario, goal, another("The present caches", gap))
        for name in ("equal", "proportional"):
            cache = shared_out(scenario, limits(scenario, terms), total, by_traffic=name == "proportional")
            rivals[name] = plan_for(scenario.with_caches(cache), goal, another(f"{name.capitalize()} shares", gap))
        plan = search.plan(solution, control, rivals.values())
        return replace(sizing, plan=plan, rivals=rivals, curve=budget_curve(scenario, goal, terms, plan, another))

    testing = Control(max(gap, ROUGH_GAP / 4), time_limit, seed, progress)
    if scenario.provenance.requests is None or thread_count() < 2:
        return replace(compared(), held_out=held_out(scenario, goal, terms, testing))
    with ThreadPoolExecutor(1) as side:  # each of the two leaves a core idle for much of its time
        try:
            comparing = side.submit(compared)
            tested = held_out(scenario, goal, terms, testing)
            return replace(comparing.result(), held_out=tested)
        finally:
            ended.set()


def _terms(
    scenario: Scenario, budget: float | str | None, price: float | None, step: float | str | None, max_sites: int | None
) -> Terms:
    if price is not None:
        check_number("price", price, 0, 1e60, above=True)
    if max_sites is not None:
        check_count("max_sites", max_sites, 0)
    disk = None if step is None else quantity(step, "size", "step")
    if disk is not None and disk < 1e-60:
        raise InputError(f"step must be above 0, not {step!r}")
    total = None if budget is None else quantity(budget, "size", "budget")
    if total is None and price is None:
        total = dot(storage_prices(scenario), scenario.nodes.cache)
    return Terms(total, None if price is None else float(price), disk, None if max_sites is None else int(max_sites))
