"""Refuse bad settings before any work starts, by trying each on a small scale."""

from __future__ import annotations

import inspect
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cachenet.errors import InputError, check_choice, check_number, quote
from cachenet.experiments.sweeps.cells import Cell, Point
from cachenet.experiments.sweeps.entries import Settings, at, check_text, named
from cachenet.experiments.sweeps.scenarios import make_scenario
from cachenet.experiments.sweeps.work import (
    make_plan,
    planned_objective,
    policy_of,
    prepare_backtest,
    prepare_run,
    trace_of,
)
from cachenet.model.from_python import scenario_from_tables
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import as_objective
from cachenet.operations.backtest.trial import PLANNERS
from cachenet.simulation.policies.catalog import POLICIES
from cachenet.simulation.replay import Trace
from cachenet.simulation.simulate import simulate
from cachenet.solvers.methods import find_method

SOLVE_KEYS = ("name", "plan_for", "gap", "time_limit")


class _Started(Exception):
    """A simulation has passed its own checks."""


def check_points(points: Sequence[Point]) -> None:
    for point in _distinct(points, "objective"):
        with at(_place(point, "objective")):
            as_objective(point.cell.objective)
    replayed: dict[str, tuple[Scenario, Trace | None]] = {}
    for point in _distinct(points, "scenario", "is_traced"):
        with at(_place(point, "scenario")):
            scenario = make_scenario(point.cell.scenario, point.cell.path, point.cell.seed)
            if point.cell.is_traced:
                replayed[json.dumps(point.cell.scenario, sort_keys=True)] = scenario, trace_of(scenario, point.cell)
    for point in _distinct(points, "objective", "method", "policy", "simulation", "backtest", "digests", "is_traced"):
        cell = point.cell
        with at(_place(point, "policy" if cell.method is None else "method")):
            if cell.backtest is not None:
                _check_backtest(cell, *replayed[json.dumps(cell.scenario, sort_keys=True)])
                continue
            if cell.method is None:
                _check_policy(cell, replayed)
                continue
            _check_method(cell.objective, cell.method)
            make_plan(_toy(1.0), cell.objective, cell.method, 0, time_limit=0)
            for key in cell.simulation.keys() & {"time", "change_every"}:
                check_number(f"the simulation's {key}", cell.simulation[key], above=True)


def _distinct(points: Sequence[Point], *parts: str) -> Iterator[Point]:
    firsts: dict[str, Point] = {}
    for point in points:
        firsts.setdefault(json.dumps([getattr(point.cell, part) for part in parts], sort_keys=True), point)
    return iter(firsts.values())


def _place(point: Point, kind: str) -> str:
    return f"grid {quote(point.names['grid'])}: {kind} {quote(point.names[kind])}"


def _toy(rate: float) -> Scenario:
    """A scenario that suits every objective."""
    nodes = [{"node": node, "cache": 1, "service_rate": 1e9} for node in "ab"]
    demand = [("a", item, rate) for item in "xy"]
    return scenario_from_tables(nodes, [("b", "a", 1, 1e9)], [("x", "b"), ("y", "b")], demand)


def _check_method(objective: Settings, method: Settings) -> None:
    check_text("the method's name", method.get("name"))
    if "time_limit" in method:
        check_number("time_limit", method["time_limit"])
    options = {key: value for key, value in method.items() if key not in SOLVE_KEYS}
    find_method(as_objective(planned_objective(objective, method)), method["name"], options)


def _check_policy(cell: Cell, replayed: Mapping[str, tuple[Scenario, Trace | None]]) -> None:
    name, options = policy_of(cell)
    rates = options.pop("service_rates", "equal")
    if name in PLANNERS:
        raise InputError("this policy needs a backtest; add backtest = {} to the grid")
    if isinstance(name, str):
        check_choice("policy", name, [*POLICIES, "plan"])
    for key in sorted(options.keys() & inspect.signature(simulate).parameters):
        raise InputError(f"a policy has no option {quote(key)}, which is a setting of the run")
    if name == "plan":
        _check_method(cell.objective, named(options.get("method", "default")))
    if rates != "equal":
        if not as_objective(cell.objective).sets_rates:
            raise InputError("service_rates are for the counting objective")
        _check_method(cell.objective, named(rates))
    if cell.is_traced:
        scenario, trace = replayed[json.dumps(cell.scenario, sort_keys=True)]
        with suppress(_Started):
            prepare_run(scenario, cell, time_limit=0)(trace=trace, progress=_stop)
        return
    warmup = cell.simulation.get("warmup", 0)
    check_number("warmup", warmup)
    time = cell.simulation.get("time", 2 * warmup + 1)  # the usual one depends on the scenario
    check_number("time", time, above=True)
    toy, trial = _toy(min(1.0, 100 / time)), replace(cell, simulation=cell.simulation | {"time": time})
    with suppress(_Started):
        prepare_run(toy, trial, time_limit=0)(progress=_stop)


def _check_backtest(cell: Cell, scenario: Scenario, trace: Trace | None) -> None:
    reports = itertools.count()  # the first comes before the trace is checked
    with suppress(_Started):
        prepare_backtest(scenario, cell)(trace=trace, progress=lambda text: _stop(text) if next(reports) else None)


def _stop(_: Any) -> None:
    raise _Started
