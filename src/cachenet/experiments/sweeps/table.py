"""From the outcomes of cells to tidy tables, with means and intervals over seeds."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import polars as pl
from scipy.special import stdtrit

from cachenet.experiments.sweeps.cells import Outcome, Point
from cachenet.experiments.sweeps.entries import Settings
from cachenet.experiments.sweeps.measures import MEASURES, RELATIVE

LABELS = ("grid", "scenario", "objective", "method", "policy")
SUMMARY = {"mean": pl.Float64, "ci95": pl.Float64, "seeds": pl.Int64}


def tabulate(points: Sequence[Point], outcomes: Mapping[str, Outcome]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The table of measures, and that of series. Rows are in the order of the sweep file."""
    by_names: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        by_names.setdefault(tuple(point.names.items()), []).append(point)
    measures: list[tuple[Any, ...]] = []
    series: list[tuple[Any, ...]] = []
    for number, group in enumerate(by_names.values()):
        found = [outcomes[point.cell.key] for point in group]
        errors = [outcome["error"] for outcome in found if "error" in outcome]
        seeds = [_measures(point, outcomes) for point in group]
        known = dict.fromkeys([*MEASURES, *RELATIVE, *(name for seed in seeds for name in seed)])
        values = {name: [seed[name] for seed in seeds if name in seed] for name in known}
        failures = len(errors), errors[0] if errors else None
        # Every combination has a row for its value, so that none vanishes for having failed or being unstable.
        measures += [(number, name, *_summary(v), *failures) for name, v in values.items() if v or name == "value"]
        series += [(number, *place, *_summary(ys)) for place, ys in _curves(found).items()]
    names = _names([group[0].names for group in by_names.values()])
    return (
        _joined(names, measures, {"measure": pl.String, **SUMMARY, "failed": pl.Int64, "error": pl.String}),
        _joined(names, series, {"measure": pl.String, "x": pl.Float64, **SUMMARY}),
    )


def _measures(point: Point, outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    own = outcomes[point.cell.key].get("measures", {})
    other = {} if point.reference is None else outcomes[point.reference.key].get("measures", {})
    ratios = {name: own[top] / other[base] for name, (top, base) in RELATIVE.items() if top in own and other.get(base)}
    return own | {name: ratio for name, ratio in ratios.items() if math.isfinite(ratio)}


def _curves(outcomes: list[Outcome]) -> dict[tuple[str, float], list[float]]:
    values: dict[tuple[str, float], list[float]] = {}
    for outcome in outcomes:
        for name, (xs, ys) in outcome.get("series", {}).items():
            for x, y in zip(xs, ys, strict=True):
                if y is not None:
                    values.setdefault((name, float(x)), []).append(float(y))
    return dict(sorted(values.items()))


def _summary(values: list[float]) -> tuple[float | None, float | None, int]:
    """The mean, the half-width of its 95% interval by Student's t, and the count."""
    if len(values) < 2:
        return values[0] if values else None, None, len(values)
    error = statistics.stdev(values) / math.sqrt(len(values))
    return statistics.mean(values), _student(len(values) - 1) * error, len(values)


@cache
def _student(freedom: int) -> float:
    return float(stdtrit(freedom, 0.975))


def _names(rows: list[Settings]) -> pl.DataFrame:
    settings = dict.fromkeys(name for row in rows for name in row if name not in LABELS)
    kinds = (*LABELS, "simulation", "backtest")
    columns = (*LABELS, *sorted(settings, key=lambda name: kinds.index(name.partition(".")[0])))
    return pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in columns])


def _column(name: str, values: list[Any]) -> pl.Series:
    """A column of mixed kinds, such as a cache of 3 beside one of "10:20", is text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {bool} or (kinds == {int} and all(abs(value or 0) < 2**63 for value in values)):
        return pl.Series(name, values)
    if kinds and kinds <= {int, float}:
        return pl.Series(name, [None if value is None else float(value) for value in values], pl.Float64)
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)


def _joined(names: pl.DataFrame, rows: list[tuple[Any, ...]], schema: dict[str, Any]) -> pl.DataFrame:
    figures = pl.DataFrame(rows, schema={"number": pl.UInt32} | schema, orient="row")
    return names.select(pl.all().gather(figures["number"])).hstack(figures.drop("number"))
