"""Draw one panel, as bars, lines or a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cachenet.experiments.sweeps.figures import Figure
from cachenet.experiments.sweeps.series import SERIES
from cachenet.report.figures.sweeps.layout import BOUND, Mark, Panel, setting_name, text, words
from cachenet.text import number

COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"),
    *("#8c6d31", "#999999", "#6a3d9a", "#b5cf3b", "#f4a6a0", "#17555a"),
)
MARKERS = "osD^vP<>X*h"
DASHES = ("--", ":", "-.")
MOST_MARKERS = 30

Styles = dict[str, dict[str, Any]]  # by legend text


def styles_for(panels: list[Panel]) -> Styles:
    labels = list(dict.fromkeys(label for panel in panels for label in panel.curves))
    bounds = [label for label in labels if label.startswith(BOUND)]
    styles: Styles = {
        label: {"color": COLOURS[at % len(COLOURS)], "marker": MARKERS[at % len(MARKERS)], "linestyle": "-"}
        for at, label in enumerate(label for label in labels if label not in bounds)
    }
    for at, label in enumerate(bounds):
        styles[label] = {"color": "black", "marker": "_", "linestyle": DASHES[at % len(DASHES)]}
    return styles


def legend_handles(panels: list[Panel], styles: Styles, kind: str) -> list[Any]:
    is_dense = max(len(panel.places) for panel in panels) > MOST_MARKERS
    handles: list[Any] = [
        Patch(color=style["color"], label=label)
        if kind == "bars" and not label.startswith(BOUND)
        else Line2D([], [], label=label, markersize=0 if is_dense else 5, **style)
        for label, style in styles.items()
    ]
    if not all(mark.is_feasible for panel in panels for curve in panel.curves.values() for mark in curve.values()):
        label = "not always feasible"
        hollow = Line2D([], [], color="grey", marker="o", markerfacecolor="white", linestyle="", label=label)
        handles.append(
            Patch(facecolor="white", edgecolor="grey", hatch="////", label=label) if kind == "bars" else hollow
        )
    return handles


def draw_bars(axes: Axes, figure: Figure, panel: Panel, styles: Styles) -> None:
    places = {x: at for at, x in enumerate(panel.places)}
    bars = [label for label in styles if label in panel.curves and not label.startswith(BOUND)]
    width = 0.84 / len(bars)
    for label, curve in panel.curves.items():
        centre, colour = np.array([places[x] for x in curve], float), styles[label]["color"]
        mean, ci95, is_feasible = _columns(list(curve.values()))
        if label not in bars:
            axes.hlines(mean, centre - 0.46, centre + 0.46, colour, styles[label]["linestyle"], linewidth=1, zorder=4)
            continue
        centre += (bars.index(label) + 0.5) * width - 0.42
        for bar, fits in zip(axes.bar(centre, mean, width, color=colour, linewidth=0), is_feasible, strict=True):
            if not fits:
                bar.set(facecolor="white", edgecolor=colour, hatch="////", linewidth=0.6)
        axes.vlines(centre, mean - ci95, mean + ci95, "#333333", linewidth=0.6)
    shown = list(places)[:: 1 + len(places) // 40]
    is_crowded = len(shown) * max(len(text(x)) for x in shown) > 14 * max(3, 0.09 * len(places) * (len(bars) + 1))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    axes.set_xticks([places[x] for x in shown], map(text, shown), **slant)
    _finish(axes, figure, panel)


def draw_lines(axes: Axes, figure: Figure, panel: Panel, styles: Styles) -> None:
    places = panel.places
    is_named = any(isinstance(x, str | bool) for x in places)
    # Quantiles read best as a distribution function, with the gain along the bottom.
    is_flipped = panel.measures[0].startswith("gains.")
    for label, curve in panel.curves.items():
        position = {x: places.index(x) if is_named else x for x in curve}
        order = sorted(curve, key=position.__getitem__)
        x, style = np.array([position[x] for x in order], float), styles[label]
        mean, ci95, is_feasible = _columns([curve[x] for x in order])
        size = 0 if len(places) > MOST_MARKERS else 4.5
        axes.plot(*((mean, x) if is_flipped else (x, mean)), linewidth=1.2, markersize=size, **style)
        if not is_feasible.all():
            axes.plot(x[~is_feasible], mean[~is_feasible], style["marker"], color=style["color"], mfc="white")
        if ci95.any() and not label.startswith(BOUND):
            fill = axes.fill_betweenx if is_flipped else axes.fill_between
            fill(x, mean - ci95, mean + ci95, color=style["color"], alpha=0.1, linewidth=0)
    if figure.log_x and not is_named:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if is_named or (figure.x is not None and len(places) <= 6):
        axes.set_xticks(range(len(places)) if is_named else places, map(text, places))
    else:
        axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    _finish(axes, figure, panel)
    if is_flipped:
        axes.set(xlabel=figure.x_label or "gain", ylabel=figure.y_label or "share with at most this gain")


def draw_table(axes: Axes, figure: Figure, panel: Panel, styles: Styles) -> None:
    places = panel.places
    cells = [[label, *(_cell(curve.get(x)) for x in places)] for label, curve in panel.curves.items()]
    header = [figure.x_label or setting_name(figure.x or ""), *map(text, places)]
    widths = np.array([4 + max(map(len, column)) for column in zip(header, *cells, strict=True)], float)
    box: Any = (0, 0, 1, 1)
    table = axes.table(cells, colLabels=header, colWidths=list(widths / widths.sum()), bbox=box)
    table.auto_set_font_size(False)
    for (row, column), cell in table.get_celld().items():
        cell.set(edgecolor="#cccccc", facecolor="white" if row else "#eeeeee")
        cell.set_text_props(ha="center" if column else "left")
        cell.PAD = 0.03
    axes.set_axis_off()


def _cell(mark: Mark | None) -> str:
    if mark is None:
        return "-"
    interval = f" ± {number(float(f'{mark.ci95:.2g}'))}" if mark.ci95 else ""
    return number(mark.mean) + interval + ("" if mark.is_feasible else " (infeasible)")


def _columns(marks: list[Mark]) -> tuple[Any, ...]:
    return tuple(map(np.array, zip(*marks, strict=True)))


def _tick(value: float, _: Any) -> str:
    return f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e7 else f"{value:.3g}"


def _finish(axes: Axes, figure: Figure, panel: Panel) -> None:
    means = [mark.mean for curve in panel.curves.values() for mark in curve.values() if mark.mean > 0]
    if figure.log_y and means:
        axes.set_yscale("log")
        axes.set_ylim(min(means) / (2 if figure.kind == "bars" else 1.3), max(means) * 1.5)
        axes.yaxis.set_major_locator(LogLocator(subs=(1,) if max(means) > 300 * min(means) else (1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    axes.grid(axis="y", color="#e3e3e3", linewidth=0.6)
    x_name = setting_name(figure.x) if figure.x else SERIES[panel.measures[0].partition(".")[0]][0]
    axes.set_xlabel(figure.x_label or ("" if x_name in ("scenario", "measure") else x_name))
    axes.set_ylabel(figure.y_label or (words("measure", panel.measures[0]) if len(panel.measures) == 1 else ""))


MARKS: dict[str, Callable[[Axes, Figure, Panel, Styles], None]] = {
    "bars": draw_bars,
    "lines": draw_lines,
    "table": draw_table,
}
