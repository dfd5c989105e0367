"""Figures that set plans and policies side by side."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cachenet.arrays import Floats
from cachenet.errors import InputError
from cachenet.model.plan import Plan
from cachenet.report.figures import drawing
from cachenet.report.figures.drawing import AFTER, ALERT, BEFORE, GRID, INK, SERIES, label, short
from cachenet.report.scores import (
    Score,
    Several,
    best_bound,
    higher_is_better,
    is_trace,
    measure_title,
    named,
    score,
    yardstick,
)
from cachenet.simulation.run import Run
from cachenet.text import number, percent

LEAST_POINTS, MOST_POINTS = 40, 300
PLAN_RUN = "#74a7dc"
DASHES = ("-", "--", ":", "-.")


def comparison(results: Several[Plan | Run], *, ax: Axes | None = None) -> Axes:
    """Rank plans and runs, best first, with the runs' 95% intervals and the plans' bound.

    Parameters
    ----------
    results : Plan or Run, or a list of them, or a dict by name
        Of one objective, on one demand.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_name = _comparable(results)
    scores = sorted(itertools.starmap(score, by_name.items()), key=lambda entry: -entry.merit)
    ax, colors = drawing.axes(ax, "x"), _colors(by_name)
    objective, bound = scores[0].objective, _bound(by_name)
    empty = next((entry.empty for entry in scores if entry.empty is not None), None)
    if empty is not None and not higher_is_better(objective):
        scores.append(Score("empty caches", scores[0].result, empty))
    reach = [entry.value + sign * (entry.width or 0) for entry in scores if entry.value is not None for sign in (-1, 1)]
    reach += [] if bound is None else [bound]
    low, high = min(reach, default=0), max(reach, default=1)
    # A utility has no natural zero for a bar to start from, so it gets a dot.
    low = low - 0.1 * (high - low or abs(low) or 1) if objective.is_utility else min(low, 0)
    for row, entry in enumerate(scores):
        end, color = low if entry.value is None else entry.value + (entry.width or 0), colors.get(entry.name, BEFORE)
        end = bound if bound is not None and 0 < bound - end < 0.25 * (high - low) else end  # keep text off the line
        if entry.value is None:
            drawing.write_after(ax, row, end, entry.lack, ALERT)
            continue
        if objective.is_utility:
            ax.errorbar(entry.value, row, xerr=entry.width, fmt="o", markersize=9, color=color, ecolor=INK)
        else:
            ax.barh(row, entry.value, 0.62, color=color, xerr=entry.width, ecolor=INK)
        text = _brief(entry.value) if entry.share is None else percent(entry.share)
        drawing.write_after(ax, row, end, " " * objective.is_utility + text)
    if bound is not None:
        line = ax.axvline(bound, color=INK, linestyle="--", linewidth=1)
        drawing.legend(ax, [(line, f"bound for any static plan: {_brief(bound)}")])
    drawing.name_rows(ax, [entry.name for entry in scores], 24)
    drawing.scale(ax.xaxis, measure_title(scores[0].result))
    ax.set_xlim(low, low + (1.2 * (high - low) or 1))
    return ax


def over_time(results: Several[Plan | Run], *, ax: Axes | None = None) -> Axes:
    """Draw each run's cost saved per unit time, from its start.

    Parameters
    ----------
    results : Plan or Run, or a list of them, or a dict by name
        Of one objective, on one demand. Under `Cost`, a plan among them adds its bound.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_name = _comparable(results)
    runs = {name: run for name, run in by_name.items() if has_trajectory(run)}
    if not runs:
        raise InputError("over_time needs a run with a trajectory")
    ax, colors = drawing.axes(ax, "y"), _colors(by_name)
    entries: list[tuple[Any, str]] = []
    for at, (name, run) in enumerate(runs.items()):
        time, gain = (_thinned(run.trajectory[key], run.requests) for key in ("time", "gain"))
        dashes = DASHES[at // (len(SERIES) + 1) % len(DASHES)]
        entries.append((ax.plot(time, gain, color=colors[name], linestyle=dashes, linewidth=1.4)[0], label(name, 22)))
    first = next(iter(runs.values()))
    if score("", first).objective.measure == "gain" and (bound := _bound(by_name)) is not None:
        entries.append((ax.axhline(bound, color=INK, linestyle="--", linewidth=1), "bound"))
    if first.warmup and all(run.warmup == first.warmup for run in runs.values()):
        entries.append((ax.axvspan(0, first.warmup, color=GRID, alpha=0.6, linewidth=0, zorder=0), "warm-up"))
    ax.set_xlim(0, max(run.trajectory["time"][-1] for run in runs.values()) or 1)
    low, high = ax.dataLim.intervaly
    ax.set_ylim(min(0, low), 1.08 * high if high > 0 else 1)
    drawing.scale(ax.xaxis, "Time")
    drawing.scale(ax.yaxis, "Cost saved per unit time")
    drawing.legend(ax, entries, 3 if max(len(name) for _, name in entries) <= 16 else 2)
    return ax


def has_trajectory(result: Plan | Run) -> bool:
    series = result.trajectory if isinstance(result, Run) else {}
    return len(series.get("time", ())) == len(series.get("gain", ())) > 0


def _comparable(results: Any) -> dict[str, Any]:
    by_name = named(results, Plan, Run)
    if not by_name:
        raise InputError("there is no plan or run to draw")
    if len(set(map(yardstick, by_name.values()))) > 1:
        raise InputError("these results have different objectives; evaluate or simulate them under the same one")
    return by_name


def _bound(by_name: Mapping[str, Any]) -> float | None:
    """A plan's bound is for the scenario's rates, and says nothing of a trace."""
    return None if any(map(is_trace, by_name.values())) else best_bound(itertools.starmap(score, by_name.items()))


def _brief(value: float) -> str:
    return number(value) if abs(value) < 1e5 else short(value, 4)


def _colors(by_name: Mapping[str, Any]) -> dict[str, str]:
    """Plans are blue. A policy has the same colour in both figures."""
    others = itertools.cycle(SERIES)
    colors: dict[str, str] = {}
    for name, result in by_name.items():
        is_first_plan_run = isinstance(result, Run) and result.policy == "plan" and PLAN_RUN not in colors.values()
        colors[name] = AFTER if isinstance(result, Plan) else PLAN_RUN if is_first_plan_run else next(others)
    return colors


def _thinned(series: list[float], requests: int) -> Floats:
    """Average neighbours until each point has enough requests to show a trend, and not only noise."""
    points = min(len(series), MOST_POINTS, max(LEAST_POINTS, requests // 2000))
    return np.array([part.mean() for part in np.array_split(np.array(series), points)])
