"""Sort a sweep's rows into the panels and curves of one figure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from cachenet.experiments.sweeps.figures import Figure

BOUND = "bound (no plan is better)"
BOUND_OF = {
    "value": "bound",
    "saving": "best_saving",
    "relative_value": "relative_bound",
    "relative_saving": "relative_best_saving",
}
FIGURES = ("measure", "x", "mean", "ci95", "seeds", "failed", "error")
OF_APPROACH = ("method", "policy")

Row = dict[str, Any]


class Mark(NamedTuple):
    mean: float
    ci95: float
    is_feasible: bool  # on every seed


@dataclass
class Panel:
    title: str
    measures: list[str] = field(default_factory=list)
    curves: dict[str, dict[Any, Mark]] = field(default_factory=dict)  # by legend text, then by x

    @property
    def places(self) -> list[Any]:
        return in_order(x for curve in self.curves.values() for x in curve)


def in_order(values: Iterable[Any]) -> list[Any]:
    """The distinct values: numbers by size, anything else as it comes."""
    distinct = list(dict.fromkeys(values))
    return sorted(distinct) if all(type(value) in (int, float) for value in distinct) else distinct


def arrange(figure: Figure, table: pl.DataFrame) -> list[Panel]:
    """Whatever differs between rows, other than x and the panels, becomes the legend."""
    names = [column for column in table.columns if column not in FIGURES]
    x = figure.x or "x"
    found = [row for row in table.filter(pl.col("grid").is_in(figure.grid)).iter_rows(named=True) if _fits(figure, row)]
    found = [row for row in found if row["mean"] is not None and row[x] is not None]
    short = {_key(row, names) for row in found if row["measure"] == "feasible" and row["mean"] < 1}
    rows = [row for y in figure.y for row in found if y in (row["measure"], row["measure"].partition(".")[0])]
    rows = _tell_apart([row | {"is_feasible": _key(row, names) not in short} for row in rows])
    orders = [in_order(row[column] for row in rows) for column in figure.panels]
    keys = sorted({_key(row, figure.panels) for row in rows}, key=lambda key: list(map(list.index, orders, key)))
    panels = {key: Panel(_label(dict(zip(figure.panels, key, strict=True)), figure.panels)) for key in keys}
    panels = {key: panel for key, panel in panels.items() if None not in key} or panels
    legend = _legend_columns(rows, names, x, figure.panels)
    for row in rows:
        for panel in _homes(panels, _key(row, figure.panels)):
            panel.measures += [] if row["measure"] in panel.measures else [row["measure"]]
            curve = panel.curves.setdefault(_label(row, legend) or row["method"] or row["policy"], {})
            curve[row[x]] = Mark(row["mean"], row["ci95"] or 0.0, row["is_feasible"])

    # A bound belongs to the problem, so the first method's stands for all.
    of_problem = [column for column in legend if column.partition(".")[0] not in OF_APPROACH]
    bounded = {BOUND_OF[measure]: measure for measure in figure.y if measure in BOUND_OF}
    for row in (row | {"measure": bounded[row["measure"]]} for row in found if row["measure"] in bounded):
        for panel in _homes(panels, _key(row, figure.panels)):
            label = ", ".join(filter(None, (BOUND, _label(row, of_problem))))
            panel.curves.setdefault(label, {}).setdefault(row[x], Mark(row["mean"], row["ci95"] or 0.0, True))
    return list(panels.values())


def _homes(panels: dict[tuple[Any, ...], Panel], key: tuple[Any, ...]) -> list[Panel]:
    """A row without a value in the panels' column, such as a method among panels of policies, goes into each."""
    if key in panels:
        return [panels[key]]
    return [panel for its, panel in panels.items() if all(a in (None, b) for a, b in zip(key, its, strict=True))]


def _tell_apart(rows: list[Row]) -> list[Row]:
    """There is both a method and a policy named greedy."""
    shared = {row["method"] for row in rows} - {None}
    return [row | {"policy": f"{row['policy']} (policy)"} if row["policy"] in shared else row for row in rows]


def words(column: str, value: Any) -> str:
    """A cell of the table, for a title or legend."""
    if value is None:
        return ""
    if column == "measure":
        kind, _, name = value.rpartition(".")
        return f"{name} from the server" if kind == "allocation" else name.replace("_", " ")
    if "." not in column:
        return str(value)
    return f"{setting_name(column)} {text(value)}"


def setting_name(column: str) -> str:
    return column.partition(".")[2].replace(".", " ").replace("_", " ") or column


def text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _fits(figure: Figure, row: Row) -> bool:
    return all(text(row[column]) in map(text, values) for column, values in figure.where.items())


def _key(row: Row, columns: list[str]) -> tuple[Any, ...]:
    return tuple(row[column] for column in columns)


def _label(row: Row, columns: list[str]) -> str:
    return ", ".join(filter(None, (words(column, row[column]) for column in columns)))


def _legend_columns(rows: list[Row], names: list[str], x: str, panels: list[str]) -> list[str]:
    def count(columns: list[str]) -> int:
        return len({_key(row, [*panels, *columns]) for row in rows})

    shown = [x, *panels]
    chosen = [column for column in OF_APPROACH if column not in shown]
    # Labels that vary within a panel always count: a line must not join two scenarios.
    for column in ("scenario", "objective", "measure"):
        if column not in shown and count([*chosen, column]) > count(chosen):
            chosen.append(column)
    # Settings count only where they tell two rows apart.
    for column in sorted(names, key=lambda name: name == "grid"):
        if count([x, *chosen, column]) > count([x, *chosen]):
            chosen.append(column)
    return chosen
