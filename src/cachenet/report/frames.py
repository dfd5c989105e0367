"""Results as tidy data frames. A table has the same columns and types whatever it holds."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import polars as pl

from cachenet.errors import InputError, check_choice
from cachenet.io.plans import placement_frame
from cachenet.model.plan import Plan
from cachenet.report.scores import Several, named
from cachenet.simulation.run import Run
from cachenet.simulation.standings import Backtest, Standing

Schema = dict[str, Any]  # the Python type of each column


def _floats(*names: str) -> Schema:
    return dict.fromkeys(names, float)


def _single_values(record: type) -> Schema:
    """The fields of a dataclass that hold one number, flag or text."""
    kinds = {
        name: typing.get_args(kind)[0] if type(None) in typing.get_args(kind) else kind
        for name, kind in typing.get_type_hints(record).items()
    }
    return {name: kind for name, kind in kinds.items() if kind in (float, int, bool, str)}


KEYS: Schema = {"label": str, "seed": int}
INTERVALS = ("gain", "expected_gain", "cost", "mean_cost", "hit_ratio", "size_hit_ratio", "utility")
DELAYS = ("mean", "p50", "p90", "p99", "p999")
PLANS: Schema = {
    **{"objective": str, "method": str},
    **_floats("value", "baseline", "bound", "gap", "gain", "saving", "hit_ratio", "size_hit_ratio", "seconds"),
    **{"feasible": bool, "stopped": str},
}
RUNS: Schema = {
    **{"policy": str, "objective": str},
    **_floats("saving", "hit_ratio", "size_hit_ratio", "gain", "cost"),
    **{name: kind for name, kind in _single_values(Run).items() if name not in KEYS},
    **_floats(*(f"{name}_ci95" for name in INTERVALS), *(f"delay_{name}" for name in DELAYS)),
}
STANDINGS: Schema = {name: kind for name, kind in _single_values(Standing).items() if name not in KEYS | RUNS}
PERIODS = _floats("time", "saving", "filled")
LINKS: Schema = {"source": str, "target": str, **_floats("load", "before", "ci95")}
OF_BACKTESTS = {"standings": _floats("saving", "ceiling") | STANDINGS | RUNS, "periods": PERIODS}
TRAJECTORY = _floats("time", "gain", "average_gain", "expected_gain", "hit_ratio", "fetch_cost", "filled")


def to_frame(
    result: Several[Plan] | Several[Run] | Backtest,
    table: Literal["copies", "plans", "runs", "links", "trajectory", "standings", "periods"] | None = None,
) -> pl.DataFrame:
    """Give a tidy Polars frame of plans, runs or a backtest.

    Each table always has the same columns and types, with nulls for what a result lacks. All but `copies` start with
    `label` (a run's own, a plan's method, or the key in a dict) and `seed`.

    Parameters
    ----------
    result : Plan or Run, or a list of them, or a dict by name; or a Backtest
        Only the table `links` takes plans and runs together. A backtest has the tables of its runs too.
    table : {"copies", "plans", "runs", "links", "trajectory", "standings", "periods"}, optional
        By default `copies` for one plan, `plans` for several, `standings` for a backtest, and otherwise `runs`.

        - `copies`: a row for each copy in one plan, with its `node`, `item`, `share` and `size`.
        - `plans`: a row for each plan, with the figures of a `Plan`.
        - `runs`: a row for each run, with the figures of a `Run`. Half-widths end in `ci95`.
        - `links`: a row for each result and each direction of a link that carries traffic, with its `source`,
          `target`, `load`, `before` (with empty caches) and a run's `ci95`, in size per unit time.
        - `trajectory`: a row for each run and window of time, with the series of `Run.trajectory`.
        - `standings`: a row for each run of a backtest, with its standing, the `ceiling`, and the columns of `runs`.
        - `periods`: a row for each run of a backtest and period of its test: the `time` from the test's start to
          the period's end, the `saving` within it, and the size `filled`.

    Returns
    -------
    polars.DataFrame
    """
    if isinstance(result, Backtest):
        return _backtest(result, table or "standings")
    if table in OF_BACKTESTS:
        raise InputError(f"the table {table} is of a backtest")
    results = named(result, Plan, Run)
    if table is None:
        is_plans = any(isinstance(entry, Plan) for entry in results.values())
        table = "copies" if isinstance(result, Plan) else "plans" if is_plans else "runs"
    check_choice("table", table, ["copies", *TABLES])
    if table == "copies":
        return _copies(list(results.values()))
    kind, schema, columns_of = TABLES[table]
    for entry in results.values():
        if not isinstance(entry, kind):
            raise InputError(f"the table {table} has no row for a {type(entry).__name__.lower()}")
    labels = results if isinstance(result, Mapping) else map(_label, results.values())
    parts = (
        _part({"label": label, "seed": entry.seed}, schema, columns_of(entry))
        for label, entry in zip(labels, results.values(), strict=True)
    )
    return pl.concat([pl.DataFrame(schema=KEYS | schema), *parts], rechunk=True)


def _backtest(result: Backtest, table: Any) -> pl.DataFrame:
    check_choice("table", table, [*OF_BACKTESTS, "runs", "links", "trajectory"])
    if table not in OF_BACKTESTS:
        return to_frame(result.runs, table)
    parts = []
    columns: dict[str, Any]
    for run, standing in zip(result.runs, result.standings, strict=False):  # LRU may stand last, without a run
        if table == "periods":
            columns = {"saving": standing.saving_by_period, "filled": standing.filled_by_period}
            columns["time"] = result.period_ends
        else:
            columns = _run(run) | {name: [getattr(standing, name)] for name in STANDINGS}
            columns["ceiling"] = [result.ceiling]
        parts.append(_part({"label": run.label, "seed": run.seed}, OF_BACKTESTS[table], columns))
    return pl.concat(parts, rechunk=True)


def _label(result: Plan | Run) -> str:
    return result.label if isinstance(result, Run) else str((result.method or {}).get("name", "plan"))


def _part(keys: Mapping[str, Any], schema: Schema, columns: Mapping[str, Any]) -> pl.DataFrame:
    """One result's rows. Columns that it lacks are null."""
    series = [pl.Series(name, columns.get(name, []), kind, strict=False) for name, kind in schema.items()]
    rows = max(map(len, series))
    padded = [column.extend_constant(None, rows - len(column)) for column in series]
    repeated = [pl.Series(name, [keys[name]] * rows, kind, strict=False) for name, kind in KEYS.items()]
    return pl.DataFrame(repeated + padded)


def _copies(results: list[Any]) -> pl.DataFrame:
    if len(results) != 1 or not isinstance(plan := results[0], Plan):
        raise InputError("the table copies is of one plan")
    size = pl.Series("size", plan.scenario.items.size[plan.placement.item], pl.Float64)
    return placement_frame(plan.placement).with_columns(pl.col("share").cast(pl.Float64), size)


def _one_row(result: Plan | Run, names: Iterable[str], own: Mapping[str, Any]) -> dict[str, list[Any]]:
    values = {"objective": (result.objective or {}).get("name"), **own}
    return {name: [values[name] if name in values else getattr(result, name)] for name in names}


def _plan(plan: Plan) -> dict[str, list[Any]]:
    return _one_row(plan, PLANS, {"method": (plan.method or {}).get("name")})


def _run(run: Run) -> dict[str, list[Any]]:
    widths = {f"{name}_ci95": run.intervals.get(name) for name in INTERVALS}
    return _one_row(run, RUNS, widths | {f"delay_{name}": (run.delay or {}).get(name) for name in DELAYS})


def _links(result: Plan | Run) -> dict[str, Any]:
    if isinstance(result, Run):
        return {name: [link.get(name) for link in result.link_load] for name in LINKS}
    usage, links, names = result.usage, result.scenario.links, pl.Series(result.scenario.nodes.name, dtype=pl.String)
    used = np.flatnonzero(usage.link_flow + usage.link_flow_before)
    ends = {"source": names[links.source[used]], "target": names[links.target[used]]}
    return {**ends, "load": usage.link_flow[used], "before": usage.link_flow_before[used]}


TABLES: dict[str, tuple[Any, Schema, Callable[[Any], Mapping[str, Any]]]] = {
    "plans": (Plan, PLANS, _plan),
    "runs": (Run, RUNS, _run),
    "links": (Plan | Run, LINKS, _links),
    "trajectory": (Run, TRAJECTORY, lambda run: run.trajectory),
}
