"""Figures of the caches: what they hold, and what more room would bring."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from cachenet.arrays import Ints, totals
from cachenet.errors import InfeasibleError, InputError, check_number
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import OBJECTIVES, ObjectiveLike, described
from cachenet.operations.solve import solve
from cachenet.report.figures import drawing
from cachenet.report.figures.drawing import AFTER, ALERT, HITS, INK, label, plain, short
from cachenet.report.scores import higher_is_better, measure_title, score, yardstick
from cachenet.text import percent

MOST_CACHES, MOST_NAMED_ITEMS, COLUMNS = 30, 40, 140
FACTORS = (0.5, 1.0, 2.0, 4.0)
QUICK_GAP, QUICK_SECONDS = 0.01, 2.0
SHADES = LinearSegmentedColormap.from_list("held", ["#b3cfec", "#123f73"])


def require_plan(plan: Any, figure: str, *, is_special: bool = False) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"{figure} needs a plan, not a {type(plan).__name__}")
    if is_special and figure not in described(plan.objective).figures:
        fitting = " or ".join(name for name, objective in OBJECTIVES.items() if figure in objective.figures)
        raise InputError(f"{figure} needs a plan for {fitting}, not for {plan.objective['name']}")


def popularity_ranks(scenario: Scenario) -> Ints:
    """By item: 0 for the most requested."""
    rate = totals(scenario.demand.item, scenario.demand.rate, len(scenario.items))
    return np.argsort(np.argsort(-rate, kind="stable"))


def busiest_caches(plan: Plan) -> Ints:
    """The nodes that hold something, those with the most hits first."""
    holding = np.unique(plan.placement.node)
    return holding[np.argsort(-plan.usage.node_hits[holding], kind="stable")]


def cache_contents(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw which items the 30 caches with the most hits hold, from the most requested item to the least.

    Parameters
    ----------
    plan : Plan
        For any objective.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_plan(plan, "cache_contents")
    ax, scenario, held = drawing.axes(ax), plan.scenario, plan.placement
    caches, rank, items = busiest_caches(plan)[:MOST_CACHES], popularity_ranks(scenario), len(scenario.items)
    distinct = np.unique(rank[held.item])
    if len(distinct) <= MOST_NAMED_ITEMS:
        edges, column = np.arange(len(distinct) + 1.0), np.searchsorted(distinct, rank[held.item])
        names = [label(scenario.items.name[item], 16) for item in np.argsort(rank)[distinct]]
        ax.set_xticks(edges[:-1] + 0.5, names, rotation=45, ha="right", rotation_mode="anchor", **plain())
        ax.set_xlabel("Items that some cache holds, the most requested first", **plain(color=drawing.MUTED))
    else:
        edges = np.unique(np.geomspace(1, items + 1, COLUMNS).round())
        column = np.searchsorted(edges, rank[held.item] + 1, side="right") - 1
        ax.set_xscale("log")
        drawing.scale(ax.xaxis, "Items by popularity, on a log scale: 1 is the most requested")
        ticks = [tick for power in range(10) for step in (1, 2, 5) if (tick := step * 10**power) <= items]
        ax.set_xticks([tick + 0.5 for tick in ticks], list(map(short, ticks)))
        ax.minorticks_off()
    is_partial = False
    for row, node in enumerate(caches):
        here = slice(held.node_start[node], held.node_start[node + 1])
        fill = totals(column[here], held.share[here], len(edges) - 1) / np.diff(edges)
        is_partial |= bool((fill % 1).any())
        cells = [
            [(edges[at], row - 0.4), (edges[at + 1], row - 0.4), (edges[at + 1], row + 0.4), (edges[at], row + 0.4)]
            for at in np.flatnonzero(fill)
        ]
        ax.add_collection(PolyCollection(cells, facecolors=SHADES(fill[fill > 0]), edgecolors="white", linewidths=0.5))
    drawing.name_rows(ax, [scenario.nodes.name[node] for node in caches], 24)
    ax.set_xlim(edges[0], max(edges[-1], 1))
    if is_partial:
        partly = "part of the time, or some of these items"
        drawing.legend(ax, [(Patch(color=SHADES(1.0)), "held"), (Patch(color=SHADES(0.2)), partly)])
    return ax


def worth_by_node(plan: Plan) -> dict[str, float]:
    worth = plan.details.get("cache_worth") if plan.feasible else None
    pairs = worth.items() if isinstance(worth, dict) else ()
    return {node: value for node, value in pairs if isinstance(value, int | float) and 0 < value < np.inf}


def cache_worth(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the nodes where one more unit of cache would improve the objective most.

    Parameters
    ----------
    plan : Plan
        A feasible plan from `solve`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_plan(plan, "cache_worth")
    if not (worth := worth_by_node(plan)):
        raise InputError("this plan does not say what more cache is worth; a feasible plan from solve does")
    ax, names, values = drawing.axes(ax, "x"), list(worth), np.array(list(worth.values()))
    top = drawing.largest(values)
    drawing.bars(ax, [names[at] for at in top], values[top], AFTER)
    effect = described(plan.objective).value_name + (" gained" if plan.is_utility else " saved")
    drawing.scale(ax.xaxis, f"{effect} by one more {'byte' if plan.scenario.units.in_bytes else 'size unit'}")
    return ax


def quick_plan(scenario: Scenario, objective: ObjectiveLike, factor: float = 1.0) -> Plan:
    """A rough plan for caches of `factor` times their size. It may be infeasible."""
    if factor != 1:
        scenario = replace(scenario, nodes=replace(scenario.nodes, cache=scenario.nodes.cache * factor))
    try:
        return solve(scenario, objective, gap=QUICK_GAP, time_limit=QUICK_SECONDS, seed=0)
    except InfeasibleError as error:
        return error.plan


def saving_by_cache_size(
    scenario: Scenario, objective: ObjectiveLike = "cost", *, factors: Iterable[float] = FACTORS, ax: Axes | None = None
) -> Axes:
    """Solve for several sizes of the caches, and draw the results with their bounds.

    Each solve stops at a gap of 1% or after about 2 seconds.

    Parameters
    ----------
    scenario : Scenario
        Its caches are the factor 1.
    objective : str, dict or objective
        As for `solve`.
    factors : list of float
        Each multiplies every cache.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"saving_by_cache_size needs a scenario, not a {type(scenario).__name__}")
    if not isinstance(factors, Iterable) or not (factors := list(factors)):
        raise InputError("factors must list at least one number, such as [0.5, 1, 2]")
    for factor in factors:
        check_number("a factor", factor, 0, 1e9, above=True)
    return draw_sizes({factor: quick_plan(scenario, objective, factor) for factor in factors}, ax=ax)


def draw_sizes(plans: Mapping[float, Plan], *, ax: Axes | None = None) -> Axes:
    """Draw plans by the factor on their caches."""
    if len(set(map(yardstick, plans.values()))) > 1:
        raise InputError("these utilities are too far apart to share an axis; choose a smaller alpha")
    ax, scores = drawing.axes(ax, "y"), {factor: score("", plans[factor]) for factor in sorted(plans)}
    first = next(iter(scores.values()))
    factors = np.array([0, *scores])
    # The utility of empty caches is often so low that it would flatten the curve.
    empty = None if first.objective.is_utility else first.empty
    value = np.array([empty, *(entry.value for entry in scores.values())], float)
    bound = np.array([empty, *(entry.bound for entry in scores.values())], float)
    entries: list[tuple[Any, str]] = [
        (ax.plot(factors, value, "o-", color=AFTER, markersize=5, clip_on=False, zorder=3)[0], "plan"),
        (ax.plot(factors, bound, "--", color=INK, linewidth=1)[0], "bound"),
    ]
    ax.fill_between(factors, value, bound, color=AFTER, alpha=0.12, linewidth=0)
    for factor, entry in scores.items():
        if entry.value is None:
            style = plain(color=ALERT, rotation=90, rotation_mode="anchor", va="center")
            ax.text(factor, 0.03, "no solution found", transform=ax.get_xaxis_transform(), **style)
            continue
        text = short(entry.value) if entry.share is None else percent(entry.share)
        shift = (5, -12) if higher_is_better(entry.objective) else (5, 6)
        ax.annotate(text, (factor, entry.value), shift, textcoords="offset points", **plain())
        if factor == 1:
            entries.append((ax.plot(1, entry.value, "o", color=HITS, markeredgecolor=INK, zorder=4)[0], "as given"))
    drawing.scale(ax.xaxis, "Size of every cache, as a multiple of its given size", lambda factor: f"{factor:g}x")
    drawing.scale(ax.yaxis, measure_title(first.result).partition(" (")[0])
    ax.set(xticks=factors, xlim=(0, 1.14 * factors[-1]))
    ax.margins(y=0.1)
    if np.isnan(value).all():
        ax.set_yticks([])
    elif not first.objective.is_utility:
        ax.set_ylim(0, 1.15 * np.nanmax([value, bound]) or 1)
    drawing.legend(ax, entries, 3)
    return ax
