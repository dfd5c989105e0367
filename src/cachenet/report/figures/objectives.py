"""The figures that belong to one objective."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cachenet.arrays import Floats
from cachenet.errors import InputError
from cachenet.model.plan import Plan
from cachenet.model.stations import station_name
from cachenet.objectives.catalog import as_objective, described
from cachenet.objectives.fair import party_gains
from cachenet.objectives.queue.costs import UNSTABLE
from cachenet.objectives.routing.costs import OVERFLOW_TOLERANCE
from cachenet.report.figures import drawing
from cachenet.report.figures.caches import require_plan
from cachenet.report.figures.drawing import AFTER, ALERT, BEFORE, INK, SERIES, label
from cachenet.report.scores import Several, named
from cachenet.text import percent

MOST_POINTS = 400


def gain_distribution(plans: Several[Plan], *, ax: Axes | None = None) -> Axes:
    """Draw each party's gain under each plan, from the worst off to the best off.

    Parameters
    ----------
    plans : Plan, or a list of them, or a dict by name
        The first must be for `Fair`, and sets who the parties are. The others can be for any objective.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_name: dict[str, Plan] = named(plans, Plan)
    first: Any = next(iter(by_name.values()), None)
    require_plan(first, "gain_distribution", is_special=True)
    fairness, tariff = first.objective.get("fairness", "request"), described(first.objective).tariff
    if any(plan.path_shares is not None for plan in by_name.values()):
        raise InputError("gain_distribution follows each row's first path, so it cannot draw a plan that routes")
    ax, entries, positive = drawing.axes(ax, "y"), [], []
    for (name, plan), color in zip(by_name.items(), itertools.cycle((AFTER, *SERIES))):
        gains = np.sort(party_gains(plan, fairness, tariff))
        at = np.linspace(0, len(gains) - 1, min(len(gains), MOST_POINTS)).round().astype(int)
        edges = np.append(at, len(gains)) / max(len(gains), 1)
        line = ax.stairs(gains[at], edges, baseline=None, color=color, linewidth=1.8, clip_on=False)
        entries.append((line, label(name, 22)))
        positive += gains[at][gains[at] > 0].tolist()
    drawing.scale(ax.xaxis, f"{fairness.capitalize()}s, from the least gain to the most", "{:.0%}".format)
    is_wide = bool(positive) and max(positive) > 20 * np.median(positive)
    if is_wide:
        floor = 10.0 ** np.floor(np.log10(np.quantile(positive, 0.05)))
        ax.set_yscale("symlog", linthresh=floor)
    drawing.scale(ax.yaxis, "Cost saved per unit time" + (", log scale" if is_wide else ""))
    if is_wide:
        ax.set_yticks([0, *10 ** np.arange(np.log10(floor), np.log10(max(positive)) + 1e-9)])
        ax.minorticks_off()
    ax.set(xlim=(0, 1), ylim=(0, (1.5 if is_wide else 1.05) * max(positive, default=1)))
    drawing.legend(ax, entries)
    return ax


def has_price(plan: Plan) -> bool:
    return all(isinstance(plan.details.get(key), int | float) for key in ("price_of_fairness", "total_gain"))


def price_of_fairness(plans: Several[Plan], *, ax: Axes | None = None) -> Axes:
    """Draw how much of the most efficient plan's saving each fair plan keeps.

    Parameters
    ----------
    plans : Plan, or a list of them, or a dict by name
        For `Fair`, from `solve`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_name: dict[str, Plan] = named(plans, Plan)
    for name, plan in by_name.items():
        require_plan(plan, "price_of_fairness", is_special=True)
        if not has_price(plan):
            raise InputError(f"the plan {label(name)} has no price of fairness; a plan from a finished solve does")
    if not by_name:
        raise InputError("there is no plan to draw")
    ax, rows = drawing.axes(ax, "x"), range(len(by_name))
    price = np.array([plan.details["price_of_fairness"] for plan in by_name.values()])
    kept, lost = ax.barh(rows, 1 - price, 0.6, color=AFTER), ax.barh(rows, price, 0.6, left=1 - price, color=BEFORE)
    for row in rows:
        drawing.write_after(ax, row, 1, percent(price[row]))
    drawing.name_rows(ax, [f"{name}, alpha {plan.objective.get('alpha', 1):g}" for name, plan in by_name.items()])
    drawing.scale(ax.xaxis, "Share of the most efficient plan's saving", "{:.0%}".format)
    ax.set_xlim(0, 1.15)
    drawing.legend(ax, [(kept[0], "kept"), (lost[0], "given up for fairness")])
    return ax


def queue_loads(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the 10 highest loads on queues. A link's counting queues are added up.

    Parameters
    ----------
    plan : Plan
        For `Queue` or `Counting`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_plan(plan, "queue_loads", is_special=True)
    objective = described(plan.objective)
    if objective.sets_rates:  # the best rates depend on its parameters, so a Python function among them is refused
        objective = as_objective(plan.objective)
    is_counting, (before, after) = objective.sets_rates, objective.bind(plan.scenario).queue_loads(plan)
    ax, top = drawing.axes(ax, "x"), drawing.largest(after, before)
    names = [station_name(plan.scenario, at).removeprefix("link ") for at in top]
    if is_counting:
        drawing.before_and_after(ax, names, before[top], after[top])
    else:
        drawing.before_and_after(ax, names, before[top], after[top], "unstable", after[top] >= UNSTABLE)
    drawing.scale(ax.xaxis, "Traffic / service rate" + (", summed over the queues" if is_counting else ""))
    return ax


def has_limited_links(plan: Plan) -> bool:
    usage = plan.usage
    return bool((np.isfinite(plan.scenario.links.bandwidth) & (usage.link_flow + usage.link_flow_before > 0)).any())


def link_use(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the 10 fullest links' load as a share of their bandwidth, with empty caches and with the plan.

    Parameters
    ----------
    plan : Plan
        For any objective, on links that have a bandwidth.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_plan(plan, "link_use")
    if not has_limited_links(plan):
        raise InputError("link_use needs links that have a bandwidth and carry traffic")
    with np.errstate(divide="ignore"):
        before, after = (
            np.divide(flow, plan.scenario.links.bandwidth, out=np.zeros(len(flow)), where=flow > 0)
            for flow in (plan.usage.link_flow_before, plan.usage.link_flow)
        )
    ax, top = drawing.axes(ax, "x"), drawing.largest(after.round(6), before)
    use = np.array([before[top], after[top]])
    # A link far over its bandwidth, or with none at all, would flatten the other bars.
    most = max(3.0, 1.2 * use[1][np.isfinite(use[1])].max(initial=0))
    names, is_over = [plan.scenario.link_name(link) for link in top], use[1] > 1 + OVERFLOW_TOLERANCE
    drawing.before_and_after(ax, names, np.minimum(use[0], most), np.minimum(use[1], most), "full", is_over)
    for row in np.flatnonzero(use.max(axis=0) > most).tolist():
        peak = use[:, row].max()
        drawing.write_after(ax, row, most, f"{peak:,.0%}" if np.isfinite(peak) else "closed")
    drawing.scale(ax.xaxis, "Load / bandwidth", "{:,.0%}".format)
    return ax


def history_of(plan: Plan) -> Floats | None:
    """The cost and the largest overflow at each iteration, if the method kept them."""
    try:
        series = np.array([plan.details["history"][key] for key in ("cost", "max_overflow")], float)
    except (KeyError, TypeError, ValueError):
        return None
    return series if series.ndim == 2 and series.size else None


def convergence(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the cost and the largest overflow by iteration.

    Parameters
    ----------
    plan : Plan
        For `Routing`, by the method `primal-dual` or `alternating`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_plan(plan, "convergence", is_special=True)
    if (series := history_of(plan)) is None:
        raise InputError("this plan has no iterations to draw; the methods primal-dual and alternating keep theirs")
    ax, steps = drawing.axes(ax, "y"), np.arange(1, series.shape[1] + 1)
    right, marker = drawing.axes(ax.twinx()), "o" if len(steps) < 30 else ""
    entries = [
        (ax.plot(steps, series[0], color=AFTER, marker=marker)[0], "cost"),
        (right.plot(steps, series[1], color=ALERT, marker=marker, linewidth=1)[0], "overflow"),
    ]
    if plan.bound is not None:
        entries.append((ax.axhline(plan.bound, color=INK, linestyle="--", linewidth=1), "bound on the cost"))
    drawing.scale(ax.xaxis, "Iteration")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    drawing.scale(ax.yaxis, "Cost per unit time")
    drawing.scale(right.yaxis, "Largest overflow / bandwidth", lambda share: f"{100 * share:,.4g}%")
    right.set_ylim(0, 1.1 * np.nanmax(series[1], initial=0) or 1)
    ax.yaxis.label.set_color(AFTER)
    right.yaxis.label.set_color(ALERT)
    drawing.legend(ax, entries, 3)
    return ax
