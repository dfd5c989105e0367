"""The figures that a sweep file asks for. They are checked here, and drawn in `report`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from cachenet.errors import InputError, check_choice, check_flag, quote
from cachenet.experiments.sweeps.cells import Point
from cachenet.experiments.sweeps.entries import check_keys, check_text, listed
from cachenet.experiments.sweeps.measures import MEASURES, RELATIVE
from cachenet.experiments.sweeps.series import is_series


@dataclass(frozen=True, kw_only=True)
class Figure:
    name: str
    title: str
    grid: list[str]
    kind: str
    x: str | None  # None for a series, which has its own
    y: list[str]
    panels: list[str]
    where: dict[str, list[Any]]
    log_x: bool
    log_y: bool
    x_label: str | None
    y_label: str | None


def read_figure(table: Any, points: Sequence[Point], *, quick: bool) -> Figure:
    check_keys(table, [field.name for field in fields(Figure)])
    check_file_name(table.get("name"))
    for key in table.keys() & {"title", "x_label", "y_label"}:
        check_text(key, table[key])
    for key in table.keys() & {"log_x", "log_y"}:
        check_flag(key, table[key])
    known = list(dict.fromkeys(point.names["grid"] for point in points))
    grids = listed(table.get("grid") or known)
    for grid in grids:
        check_choice("grid", grid, known)
    points = [point for point in points if point.names["grid"] in grids]
    columns = [*dict.fromkeys(column for point in points for column in point.names), "measure"]

    y = listed(table.get("y") or "value")
    for measure in y:
        _check_measure(measure, points)
    has_series = is_series(y[0])
    if any(is_series(measure) != has_series for measure in y):
        raise InputError("y cannot mix measures and series")
    if has_series and "x" in table:
        raise InputError("a series has its own x")
    x = None if has_series else table.get("x", "scenario")
    panels, where = listed(table.get("panels", [])), table.get("where", {})
    check_keys(where, columns[:-1])
    for key, values in (("x", [] if x is None else [x]), ("panels", panels)):
        for column in values:
            check_choice(key, column, columns)
    for column, values in where.items():
        present = [point.names.get(column) for point in points]
        for value in listed(values):
            if value not in present and not quick:  # the quick size may well leave some out
                raise InputError(f"where: no cell has the {column} {quote(value)}")
    kind = table.get("kind", "lines" if has_series else "bars")
    check_choice("kind", kind, ("lines", "bars") if has_series else ("bars", "lines", "table"))
    return Figure(
        name=table["name"],
        title=table.get("title", table["name"]),
        grid=grids,
        kind=kind,
        x=x,
        y=y,
        panels=panels,
        where={column: listed(values) for column, values in where.items()},
        log_x=table.get("log_x", False),
        log_y=table.get("log_y", False),
        x_label=table.get("x_label"),
        y_label=table.get("y_label"),
    )


def check_file_name(name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]{0,79}", name):
        raise InputError(f"name must be at most 80 letters, digits, dots and dashes, not {name!r}")


def _check_measure(measure: Any, points: Sequence[Point]) -> None:
    check_text("y", measure)
    if is_series(measure):
        kind = measure.partition(".")[0]
        if not any(kind in point.cell.series for point in points):
            raise InputError(f'y is {quote(measure)}, which no cell records; give the grid series = ["{kind}"]')
        return
    check_choice("y", measure, (*MEASURES, *RELATIVE))
    if measure in RELATIVE and not any(point.reference for point in points):
        raise InputError(f"y is {quote(measure)}, but the grid has no reference")
