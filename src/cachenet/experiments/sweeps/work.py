"""Run one cell. This is all that a worker does, on this machine or on a cluster."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from numba.core import event

from cachenet.errors import InfeasibleError, InputError
from cachenet.experiments.sweeps.cells import Cell, Outcome
from cachenet.experiments.sweeps.entries import Settings, named
from cachenet.experiments.sweeps.measures import plan_measures, run_measures
from cachenet.experiments.sweeps.scenarios import contents_digest, make_scenario
from cachenet.experiments.sweeps.series import plan_series, replanned_series, run_series
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import as_objective
from cachenet.objectives.evaluate import evaluate
from cachenet.simulation.run import Run
from cachenet.simulation.simulate import simulate
from cachenet.solvers.solve import solve
from cachenet.version import __version__

Result = TypeVar("Result")

TIMING_ERROR = 0.02  # the most of a timing that may be the loading of kernels


def run_cell(text: str) -> str:
    """From a cell as JSON to its outcome as JSON. Only an interrupt escapes."""
    try:
        return json.dumps(_outcome(Cell(**json.loads(text))), allow_nan=False)
    except InputError as error:
        return json.dumps({"error": str(error)})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


def _outcome(cell: Cell) -> Outcome:
    if cell.version != __version__:
        raise InputError(f"the worker has cachenet {__version__}, but the sweep was started with {cell.version}")
    scenario = make_scenario(cell.scenario, cell.path, cell.seed)
    if cell.path is not None and contents_digest(cell.path) != cell.contents:
        raise InputError(f"{cell.path}: has changed since the sweep started, or is not the same on this worker")
    if cell.method is not None:
        planner = partial(make_plan, objective=cell.objective, method=cell.method, seed=cell.seed)
        plan = _when_warm(partial(planner, scenario), lambda plan: plan.seconds or 0.0)
        series = plan_series(plan, cell.series)
        if "trajectory" in cell.series:
            series |= replanned_series(plan, cell.simulation, cell.seed, planner)
        return {"measures": plan_measures(plan), "series": series}
    play = prepare_run(scenario, cell)
    run, seconds = _when_warm(partial(_timed, play), lambda timed: timed[1])
    baseline = evaluate(scenario, {}, cell.objective).baseline
    return {"measures": run_measures(run, baseline, seconds), "series": run_series(run) if cell.series else {}}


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
    options = dict(cell.policy or {})

    def planner(method: Any) -> Plan:
        return make_plan(scenario, cell.objective, named(method), cell.seed, **overrides)

    policy = options.pop("name")
    if policy == "plan":
        policy = planner(options.pop("method", "default"))
    rates = options.pop("service_rates", None)
    if rates not in (None, "equal"):
        rates = planner(rates)
    settings: Settings = {"queues": bool(as_objective(cell.objective).queueing)} | cell.simulation | options
    return partial(
        simulate, scenario, policy, objective=cell.objective, service_rates=rates, seed=cell.seed, **settings
    )


def _timed(play: Callable[[], Run]) -> tuple[Run, float]:
    started = time.perf_counter()
    return play(), time.perf_counter() - started


def _when_warm(work: Callable[[], Result], seconds: Callable[[Result], float]) -> Result:
    """A process loads or compiles each kernel on first use. Where that shows in the timing, do the work again."""
    loading: list[float] = []
    with event.install_timer("numba:compiler_lock", loading.append):
        result = work()
    return work() if sum(loading) > TIMING_ERROR * seconds(result) else result
