"""Figures of a backtest."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cachenet.errors import check_kind
from cachenet.report.figures import drawing
from cachenet.report.figures.drawing import AFTER, INK, SERIES
from cachenet.report.text.backtest import ceiling_text, each_period, marked
from cachenet.simulation.standings import Backtest, Standing
from cachenet.text import percent
from cachenet.units import Units

MOST_LINES = 6
DAY, HOUR = 86400, 3600


def ranking(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Rank the policies under the ceiling. Whiskers are the paired 95% intervals of the difference from the winner.

    Parameters
    ----------
    backtest : Backtest
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_kind("backtest", backtest, Backtest)
    ax, ranked, colors = drawing.axes(ax, "x"), backtest.ranked, _colors(backtest)
    saving, width = np.array([(at.saving, at.vs_winner_ci95) for at in ranked]).T
    ax.barh(range(len(ranked)), saving, 0.62, color=[colors[id(at)] for at in ranked], xerr=width, ecolor=INK)
    for row, end in enumerate((saving.clip(0) + width).tolist()):
        drawing.write_after(ax, row, end, percent(saving[row]))
    line = ax.axvline(backtest.ceiling, color=INK, linestyle="--", linewidth=1)
    drawing.legend(ax, [(line, f"ceiling: {ceiling_text(backtest)}")])
    drawing.name_rows(ax, [marked(at) for at in ranked], 40)
    drawing.scale(ax.xaxis, "Share of the cost saved, net of fills", _share)
    ax.set_xlim(min(0, (saving - width).min()), 1.12 * max(backtest.ceiling, (saving + width).max()) or 1)
    return ax


def saving_by_period(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the share of cost that the leading policies, the plans and LRU saved in each whole period of the test.

    Parameters
    ----------
    backtest : Backtest
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _lines(backtest, ax, lambda standing: standing.saving_by_period)
    drawing.scale(ax.yaxis, "Share of the cost saved", _share)
    return ax


def fills_by_period(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw how much the same policies wrote into the caches in each whole period of the test.

    Parameters
    ----------
    backtest : Backtest
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax, units = _lines(backtest, ax, lambda standing: standing.filled_by_period), Units.of(backtest.units)
    title = f"{'Written' if units.in_bytes else 'Size written'} {each_period(backtest)}"
    drawing.scale(ax.yaxis, title, units.size if units.in_bytes else drawing.short)
    ax.set_ylim(bottom=0)
    return ax


def _lines(backtest: Backtest, ax: Axes | None, series: Callable[[Standing], Any]) -> Axes:
    check_kind("backtest", backtest, Backtest)
    ax, colors, ends = drawing.axes(ax, "y"), _colors(backtest), np.array(backtest.period_ends)
    if len(ends) > 1 and ends[-1] - ends[-2] < 0.99 * backtest.period:  # a part of a period would look like a fall
        ends = ends[:-1]
    name, unit = ("Days", DAY) if ends[-1] >= 2 * DAY else ("Hours", HOUR)
    name, unit = (name, unit) if Units.of(backtest.units).in_seconds else ("Time", 1)
    entries = []
    for standing in _drawn(backtest):
        values = np.array(series(standing)[: len(ends)], float)
        (line,) = ax.plot(ends / unit, values, ".-", color=colors[id(standing)], linewidth=1.4, clip_on=False)
        entries.append((line, standing.label))
    drawing.scale(ax.xaxis, f"{name} since the start of the test")
    ax.set_xlim(left=0)
    drawing.legend(ax, entries, 3 if max(len(name) for _, name in entries) <= 12 else 2)
    return ax


def _drawn(backtest: Backtest) -> list[Standing]:
    """In order of rank. More lines would hide each other."""
    always = (backtest.winner, "lru", "replan", "static")
    chosen = sorted(backtest.ranked, key=lambda standing: standing.label not in always)[:MOST_LINES]
    return sorted(chosen, key=lambda standing: -standing.saving)


def _colors(backtest: Backtest) -> dict[int, str]:
    """By a standing's identity, since labels may repeat. Those without a line are grey."""
    colors = dict.fromkeys(map(id, backtest.standings), drawing.BEFORE)
    return colors | dict(zip(map(id, _drawn(backtest)), itertools.chain([AFTER], SERIES), strict=False))


def _share(share: float) -> str:
    return f"{100 * share:.3g}%"
