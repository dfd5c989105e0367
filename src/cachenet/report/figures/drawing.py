"""What all figures share: colours, axes, bars, and users' names as plain text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cachenet.arrays import Floats, Ints

INK, MUTED, GRID = "#1d2733", "#5b6775", "#e6e9ee"
BEFORE, AFTER, HITS, ALERT = "#c9d1db", "#1f66b3", "#f0a030", "#c0362c"
SERIES = ("#e07b1a", "#1b9e77", "#9a5fb5", "#d1608f", "#8c6d31", "#3fb0d6", "#7f8c1f", "#5b6775")
MOST_BARS = 10


def plain(**style: Any) -> dict[str, Any]:
    """The style of all text. Matplotlib would otherwise read a name with two dollar signs as a formula."""
    return {"parse_math": False, "usetex": False, "fontsize": 9, "color": INK} | style


def label(name: object, longest: int = 30) -> str:
    """A name on one line: control characters escaped, and the middle left out if it is long."""
    if not (text := str(name)).isprintable():
        text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def short(value: float, digits: int = 3) -> str:
    """A number in few characters, such as 17.2M."""
    value = float(f"{value:.{digits}g}") + 0.0
    for unit, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if unit <= abs(value) < 1000 * unit:
            return f"{value / unit:.{digits}g}{suffix}"
    return f"{value:.{digits}g}"


def axes(ax: Axes | None, grid: Any = None) -> Axes:
    """Style the given axes, or those of a new figure that pyplot does not know."""
    ax = Figure(figsize=(6.4, 4.4), layout="constrained").add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(BEFORE)
    ax.tick_params(color=BEFORE, labelcolor=MUTED, labelsize=9)
    if grid:
        ax.grid(axis=grid, color=GRID)
    ax.set_axisbelow(True)
    return ax


def scale(axis: Axis, title: str, form: Callable[[float], str] = lambda value: short(value, 6)) -> None:
    axis.set_label_text(title, **plain(color=MUTED))
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: form(value)))


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 2) -> None:
    """Put the legend above the axes, where it hides nothing."""
    box = ax.legend(
        [artist for artist, _ in entries],
        ["name"] * len(entries),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        handlelength=1.5,
        columnspacing=1.2,
    )
    # Set afterwards, since Matplotlib drops entries that start with an underscore.
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label(name, 40), **plain())


def name_rows(ax: Axes, names: Sequence[str], longest: int = 30) -> None:
    """Name the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), [label(name, longest) for name in names], **plain())
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def write_after(ax: Axes, row: float, end: float, text: str, color: str = INK) -> None:
    ax.annotate(text, (end, row), (4, 0), textcoords="offset points", va="center", **plain(color=color))


def largest(values: Floats, ties: Floats | None = None) -> Ints:
    """The indices that get a bar: the largest values, of those where either array is above 0."""
    ties = values if ties is None else ties
    order = np.lexsort((-ties, -values))[:MOST_BARS]
    return order[(values[order] > 0) | (ties[order] > 0)]


def bars(ax: Axes, names: Sequence[str], values: Floats, color: Any, form: Callable[[float], str] = short) -> None:
    ax.barh(range(len(names)), values, 0.7, color=color)
    for row, value in enumerate(values):
        write_after(ax, row, value, form(value))
    name_rows(ax, names)
    ax.set_xlim(0, 1.15 * values.max(initial=0) or 1)


def before_and_after(
    ax: Axes, names: Sequence[str], before: Floats, after: Floats, limit: str | None = None, is_over: Any = False
) -> None:
    """Narrow bars inside wide ones. `limit` names a line at 1."""
    rows = range(len(names))
    entries: list[tuple[Any, str]] = [
        (ax.barh(rows, before, 0.78, color=BEFORE), "empty caches"),
        (ax.barh(rows, after, 0.4, color=AFTER), "with caching"),
    ]
    if len(over := np.flatnonzero(is_over)):
        ax.barh(over, after[over], 0.4, color=ALERT)
    if limit:
        entries.append((ax.axvline(1, color=ALERT, linestyle="--", linewidth=1), limit))
    name_rows(ax, names)
    ax.set_xlim(0, 1.04 * max(before.max(initial=0), after.max(initial=0), bool(limit)) or 1)
    if names:
        legend(ax, entries, 3)
