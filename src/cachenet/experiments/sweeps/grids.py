"""A grid: scenarios x objectives x (simulations or backtests) x (methods and policies) x seeds."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from cachenet.errors import InputError, check_choice, check_count, quote
from cachenet.experiments.sweeps.cells import Cell, Point
from cachenet.experiments.sweeps.entries import (
    MOST_CELLS,
    Settings,
    at,
    check_keys,
    check_size,
    check_text,
    flattened,
    listed,
    named,
    replaced,
    variants,
)
from cachenet.experiments.sweeps.series import SERIES
from cachenet.experiments.sweeps.sources import Sources, source_key
from cachenet.io.code import split_file
from cachenet.operations.backtest import backtest
from cachenet.simulation.policies.catalog import split_options
from cachenet.simulation.simulate import simulate

LISTS = {"scenario": "scenarios", "objective": "objectives", "method": "methods", "policy": "policies"}
GRID_KEYS = (*LISTS.values(), "seeds", "simulation", "backtest", "reference", "series")
# What a sweep sets in its own way, or a file cannot hold.
_NO_KEYS = ("trace", "rate_changes", "objective", "service_rates", "seed", "progress")


def _keys_of(function: Callable[..., Any]) -> list[str]:
    declared = inspect.signature(function).parameters.values()
    return [given.name for given in declared if given.kind is given.KEYWORD_ONLY and given.name not in _NO_KEYS]


class Entry(NamedTuple):
    kind: str
    label: str
    settings: Settings

    @property
    def names(self) -> Settings:
        """Its label, and each setting that the label does not already say."""
        said = [key for key in ("name", "folder", "topology") if self.settings.get(key) == self.label]
        rest = {key: value for key, value in self.settings.items() if key not in said}
        return {self.kind: self.label} | flattened(self.kind, rest)


def grid_points(name: str, grid: Settings, changes: Settings, sources: Sources) -> list[Point]:
    """`changes` replaces settings of the entries, by their kind."""
    is_backtest = "backtest" in grid
    if is_backtest:
        _check_backtest(grid)
    grid = {"objectives": "cost"} | ({} if "policies" in grid else {"methods": "default"}) | grid
    scenarios, objectives, methods, policies = (_entries(kind, grid, changes.get(kind, {})) for kind in LISTS)
    approaches = methods + policies
    for key, entries in (("scenarios", scenarios), ("objectives", objectives), ("methods or policies", approaches)):
        if not entries:
            raise InputError(f"there are no {key}")
    trial = "backtest" if is_backtest else "simulation"
    with at(trial):
        check_keys(grid.get(trial, {}), _keys_of(backtest if is_backtest else simulate))
        trials = variants(grid.get(trial, {}))
        _check_distinct([flattened(trial, settings) for settings in trials])
    series = listed(grid.get("series", []))
    for kind in series:
        check_choice("series", kind, SERIES)
    seeds, reference = _seeds(grid.get("seeds", 1)), _reference(grid.get("reference"), approaches)
    check_size(len(scenarios) * len(objectives) * len(trials) * len(approaches) * len(seeds))

    points = []
    for scenario, objective, settings in itertools.product(scenarios, objectives, trials):
        source = scenario.settings
        if is_backtest:
            source = source | {"trace": source.get("trace") or True}
        with at(f"scenario {quote(scenario.label)}"):
            path, trace = sources.scenario(source), sources.trace(source)
            shared: Settings = {"scenario": source, "path": path, "contents": path and sources.digest(path)}
        files = [_files(approach, trace, sources) for approach in approaches]
        names = {"grid": name} | scenario.names | objective.names | flattened(trial, settings)
        for seed in seeds:
            base = shared | {"objective": objective.settings, "seed": seed, trial: settings}
            cells = [_cell(base | own, one, series) for one, own in zip(approaches, files, strict=True)]
            yardstick = None if reference is None else cells[reference]
            points += [Point(names | one.names, cell, yardstick) for one, cell in zip(approaches, cells, strict=True)]
    return points


def _check_backtest(grid: Settings) -> None:
    if "methods" in grid or "policies" not in grid:
        raise InputError('a backtest compares policies, and no methods; for plans, list "replan" or "static"')
    if "simulation" in grid or listed(grid.get("objectives", "cost")) != ["cost"]:
        raise InputError("a backtest measures link cost, by its own settings; give it no simulation and no objectives")


def _files(approach: Entry, trace: str | None, sources: Sources) -> Settings:
    """What a cell reads beside its scenario."""
    if approach.kind != "policy":
        return {}
    with at(f"policy {quote(approach.label)}"):
        named_files = {"trace": trace, "code": sources.code(approach.settings["name"])}
    files = {role: path for role, path in named_files.items() if path}
    return {"files": files, "digests": {role: sources.digest(path) for role, path in files.items()}}


def _cell(base: Settings, approach: Entry, series: list[str]) -> Cell:
    if approach.kind == "policy":
        wanted = ["trajectory"] if "trajectory" in series else []
        return Cell(**base, policy=approach.settings, series=wanted)
    # Only a plan's trajectory depends on the simulation.
    used = base if "trajectory" in series else base | {"simulation": {}}
    return Cell(**used, method=approach.settings, series=sorted(set(series)))


def _entries(kind: str, grid: Settings, changes: Settings) -> list[Entry]:
    entries = []
    for number, written in enumerate(listed(grid.get(LISTS[kind], [])), 1):
        with at(f"{LISTS[kind]}, entry {number}"):
            for settings in variants(_changed(_table(kind, written), changes)):
                key = source_key(settings) if kind == "scenario" else "name"
                check_text(key, settings.get(key))
                label = settings.pop("label", settings[key])
                check_text("label", label)
                entries.append(Entry(kind, label, settings))
    with at(LISTS[kind]):
        _check_distinct([entry.names for entry in entries])
    return entries


def _table(kind: str, written: Any) -> Settings:
    if kind == "scenario":
        return named(written, "folder")
    if isinstance(written, str) and ":" in written:
        file, rest = split_file(written) if kind == "policy" else (None, written)
        name, options = split_options(rest)
        return {"name": f"{file}:{name}" if file else name} | options
    return named(written)


def _changed(table: Settings, changes: Settings) -> Settings:
    inner = {key: _changed(value, changes) for key, value in table.items() if isinstance(value, dict)}
    return replaced(table | inner, changes)


def _check_distinct(names: list[Settings]) -> None:
    seen = set()
    for one in names:
        if (key := frozenset(one.items())) in seen:
            raise InputError(f"this is listed twice: {', '.join(f'{name} {value!r}' for name, value in one.items())}")
        seen.add(key)


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds, list):
        check_count("seeds", seeds, 1, MOST_CELLS)
        return list(range(seeds))
    for seed in seeds:
        check_count("each of seeds", seed, 0)
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("seeds must be a count, or a list of different seeds")
    return seeds


def _reference(label: Any, approaches: list[Entry]) -> int | None:
    if label is None:
        return None
    labels = [approach.label for approach in approaches]
    check_choice("reference", label, dict.fromkeys(labels))
    if labels.count(label) > 1:
        raise InputError(f"reference {quote(label)} names {labels.count(label)} methods or policies; label just one so")
    return labels.index(label)
