"""Run one cell. This is all that a worker does, on this machine or on a cluster."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from numba.core import event

from cachenet.errors import InfeasibleError, InputError
from cachenet.experiments.sweeps.cells import Cell, Outcome
from cachenet.experiments.sweeps.entries import Settings, named
from cachenet.experiments.sweeps.measures import backtest_measures, plan_measures, run_measures, uncached_cost
from cachenet.experiments.sweeps.scenarios import make_scenario
from cachenet.experiments.sweeps.series import plan_series, replanned_series, run_series
from cachenet.experiments.sweeps.sources import contents_digest
from cachenet.io.code import load_class, split_file
from cachenet.io.traces import load_trace
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import as_objective
from cachenet.objectives.evaluate import evaluate
from cachenet.operations.backtest import backtest
from cachenet.operations.solve import solve
from cachenet.simulation.replay import Trace
from cachenet.simulation.run import Run
from cachenet.simulation.simulate import simulate
from cachenet.simulation.standings import Backtest

Result = TypeVar("Result")

TIMING_ERROR = 0.02  # the most of a timing that may be the loading of kernels


def run_cell(record: Settings) -> Outcome:
    cell = Cell(**record)
    scenario = make_scenario(cell.scenario, cell.path, cell.seed)
    read = {cell.path: cell.contents} | {path: cell.digests[role] for role, path in cell.files.items()}
    for path, digest in read.items():
        if path is not None and contents_digest(path) != digest:
            raise InputError(f"{path}: has changed since the sweep started, or is not the same on this worker")
    is_planned = cell.policy is None or cell.policy["name"] == "plan"
    if is_planned and cell.scenario.get("trace") and not len(scenario.demand):
        raise InputError("a plan is made for the demand table, but this scenario has only a trace")
    if cell.method is not None:
        planner = partial(make_plan, objective=cell.objective, method=cell.method, seed=cell.seed)
        plan = _when_warm(partial(planner, scenario), lambda plan: plan.seconds or 0.0)
        series = plan_series(plan, cell.series)
        if "trajectory" in cell.series:
            series |= replanned_series(plan, cell.simulation, cell.seed, planner)
        return {"measures": plan_measures(plan), "series": series}
    trace = trace_of(scenario, cell)
    if cell.backtest is not None:
        result = prepare_backtest(scenario, cell)(trace=trace)
        return {"measures": backtest_measures(result), "series": run_series(result.runs[0]) if cell.series else {}}
    play = partial(prepare_run(scenario, cell), trace=trace)
    run, seconds = _when_warm(partial(_timed, play), lambda timed: timed[1])
    if trace is None:
        baseline = evaluate(scenario, {}, cell.objective).baseline
    else:  # the demand table says nothing of these requests
        baseline = uncached_cost(run) if as_objective(cell.objective).is_link_cost else None
    return {"measures": run_measures(run, baseline, seconds), "series": run_series(run) if cell.series else {}}


def trace_of(scenario: Scenario, cell: Cell) -> Trace | None:
    if not cell.is_traced:
        return None
    return load_trace(cell.files.get("trace") or str(scenario.provenance.requests), scenario)


def policy_of(cell: Cell) -> tuple[Any, Settings]:
    """Its name or the user's class, and its options."""
    options = dict(cell.policy or {})
    file, name = split_file(options.pop("name"))
    return name if file is None else load_class(Path(cell.files["code"]), name), options


def make_plan(scenario: Scenario, objective: Settings, method: Settings, seed: int, **overrides: Any) -> Plan:
    """The method's plan, feasible or not. With `plan_for`, it is made for one objective and scored by another."""
    options = {key: value for key, value in method.items() if key not in ("name", "plan_for")} | overrides
    try:
        plan = solve(scenario, planned_objective(objective, method), method=method["name"], seed=seed, **options)
    except InfeasibleError as error:
        plan = error.plan
    if plan.stopped == "interrupted":  # `solve` took a Ctrl-C as the end of its search
        raise KeyboardInterrupt
    if as_objective(objective).record() == plan.objective:
        return plan
    return replace(evaluate(scenario, plan, objective), seconds=plan.seconds)


def planned_objective(objective: Settings, method: Settings) -> Settings:
    other = named(method.get("plan_for", {}))
    return objective | other if other.get("name", objective["name"]) == objective["name"] else other


def prepare_run(scenario: Scenario, cell: Cell, **overrides: Any) -> Callable[..., Run]:
    """Make the plans that the cell's policy needs, and return the simulation, ready to call."""
    policy, options = policy_of(cell)

    def planner(method: Any) -> Plan:
        return make_plan(scenario, cell.objective, named(method), cell.seed, **overrides)

    if policy == "plan":
        policy = planner(options.pop("method", "default"))
    rates = options.pop("service_rates", None)
    if rates not in (None, "equal"):
        rates = planner(rates)
    settings: Settings = {"queues": bool(as_objective(cell.objective).queueing)} | cell.simulation | options
    return partial(
        simulate, scenario, policy, objective=cell.objective, service_rates=rates, seed=cell.seed, **settings
    )


def prepare_backtest(scenario: Scenario, cell: Cell) -> Callable[..., Backtest]:
    policy, options = policy_of(cell)
    choice = {"name": policy} | options if isinstance(policy, str) else (policy, options)
    return partial(backtest, scenario, [choice], seed=cell.seed, **(cell.backtest or {}))


def _timed(play: Callable[[], Run]) -> tuple[Run, float]:
    started = time.perf_counter()
    return play(), time.perf_counter() - started


def _when_warm(work: Callable[[], Result], seconds: Callable[[Result], float]) -> Result:
    """A process loads or compiles each kernel on first use. Where that shows in the timing, do the work again."""
    loading: list[float] = []
    with event.install_timer("numba:compiler_lock", loading.append):
        result = work()
    return work() if sum(loading) > TIMING_ERROR * seconds(result) else result
