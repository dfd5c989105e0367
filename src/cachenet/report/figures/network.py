"""Figures of where traffic flows and where it is served."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import InputError
from cachenet.model.placement import Placement
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.usage import measure_usage
from cachenet.report.figures import drawing
from cachenet.report.figures.drawing import AFTER, BEFORE, GRID, HITS, INK, MUTED, label, plain, short
from cachenet.report.figures.positions import positions
from cachenet.simulation.run import Run

MOST_LINKS, MOST_NODES = 3000, 2000  # beyond these, only the busiest are drawn
ALL_NAMED, FEW_NAMED = 60, 12


@dataclass(frozen=True, eq=False)
class Traffic:
    scenario: Scenario
    before: Floats  # by link
    after: Floats | None  # None for a scenario alone
    hit_share: Floats  # by node, of all requests


def traffic(subject: Plan | Scenario, run: Run | None) -> Traffic:
    if not isinstance(subject, Plan | Scenario):
        raise InputError(f"this figure needs a plan or a scenario, not a {type(subject).__name__}")
    scenario = subject.scenario if isinstance(subject, Plan) else subject
    if run is not None:
        return _measured(scenario, run)
    if isinstance(subject, Plan):
        usage = subject.usage
        share = usage.node_hits / (scenario.demand.rate.sum() or 1)
        return Traffic(scenario, usage.link_flow_before, usage.link_flow, share)
    usage = measure_usage(scenario, Placement.from_names(scenario, {}), None)
    return Traffic(scenario, usage.link_flow_before, None, usage.node_hits)


def _measured(scenario: Scenario, run: Run) -> Traffic:
    if not isinstance(run, Run):
        raise InputError(f"run must be a run, as from simulate, not a {type(run).__name__}")
    index = {name: node for node, name in enumerate(scenario.nodes.name)}
    (before, after), hits = np.zeros((2, len(scenario.links))), np.zeros(len(index))
    misfit = InputError(f"the link loads or cache hits of the run {label(run.label)} do not fit this scenario")
    try:
        ends = (np.array([index[entry[end]] for entry in run.link_load], np.int32) for end in ("source", "target"))
        link = scenario.links.between(*ends)
        before[link], after[link] = ([float(entry[key]) for entry in run.link_load] for key in ("before", "load"))
        hits[[index[name] for name in run.cache_hits]] = list(run.cache_hits.values())
    except (LookupError, TypeError, ValueError):
        raise misfit from None
    if (link < 0).any():
        raise misfit
    return Traffic(scenario, before, after, hits / (run.requests or 1))


def network(subject: Plan | Scenario, run: Run | None = None, *, ax: Axes | None = None) -> Axes:
    """Map the links' loads, grey with empty caches and blue with caching, and each cache's hits.

    A link's width is its load in both directions together, and a node's area is its share of the hits.

    Parameters
    ----------
    subject : Plan or Scenario
        A scenario alone is drawn with empty caches.
    run : Run, optional
        Draw what this run measured.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    flows, ax = traffic(subject, run), drawing.axes(ax)
    scenario, hits = flows.scenario, flows.hit_share
    spot, far = positions(scenario)
    crowding = min(1.0, (30 / max(len(spot), 1)) ** 0.4)
    entries, drawn = _draw_links(ax, flows, spot, 13 * crowding)
    order = np.lexsort((-np.bincount(scenario.links.source, flows.before, len(spot)), -hits))[:MOST_NODES]
    area = 420 * crowding**1.7 * hits / (hits.max(initial=0) or 1)
    idle, busy = order[hits[order] == 0], order[hits[order] > 0]
    area[idle] = 24 * crowding
    ax.scatter(spot[idle, 0], spot[idle, 1], s=area[idle], c="white", edgecolors=MUTED, linewidths=crowding, zorder=3)
    ax.scatter(spot[busy, 0], spot[busy, 1], s=area[busy], c=HITS, edgecolors=INK, linewidths=0.6 * crowding, zorder=4)
    if len(busy):
        dot = Line2D([], [], linestyle="", marker="o", markersize=9, color=HITS, markeredgecolor=INK)
        entries.append((dot, f"cache hits (largest: {100 * hits.max():.2g}% of requests)"))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.07)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    if entries:
        drawing.legend(ax, entries, 3 if ax.bbox.width > 6 * ax.figure.dpi else 1)
    ax.set_xlabel(_remarks(scenario, far, drawn), loc="right", **plain(color=MUTED, fontsize=8))
    named = order if len(spot) <= ALL_NAMED else order[:FEW_NAMED]
    _name_nodes(ax, scenario, named, spot, area[named])
    return ax


def _draw_links(ax: Axes, flows: Traffic, spot: Floats, widest: float) -> tuple[list[tuple[Any, str]], int]:
    links = flows.scenario.links
    before = flows.before + flows.before[links.reverse]
    after = np.zeros(len(links)) if flows.after is None else flows.after + flows.after[links.reverse]
    pairs = np.flatnonzero(links.source < links.target)
    pairs = pairs[np.argsort(-np.maximum(before, after)[pairs], kind="stable")[:MOST_LINKS]]
    lines = np.stack((spot[links.source[pairs]], spot[links.target[pairs]]), axis=1)
    ax.add_collection(LineCollection(list(lines[before[pairs] == 0]), colors=GRID, linewidths=0.8, zorder=0))
    most, entries = max(before.max(initial=0), after.max(initial=0)), []
    spell: Any = flows.scenario.units.traffic if all(flows.scenario.units) else short
    for load, color, name in ((before, BEFORE, "load with empty caches"), (after, AFTER, "with caching")):
        if (used := load[pairs] > 0).any():
            width = widest * load[pairs[used]] / most
            ax.add_collection(LineCollection(list(lines[used]), colors=color, linewidths=width, capstyle="round"))
            entries.append((Line2D([], [], color=color, linewidth=5), f"{name} (up to {spell(load.max())})"))
    return entries, len(pairs)


def _remarks(scenario: Scenario, far: Bools, links_drawn: int) -> str:
    nodes, remarks = scenario.nodes, []
    unplaced = np.count_nonzero(np.isnan(nodes.latitude + nodes.longitude))
    if unplaced == len(nodes):
        remarks.append("No coordinates: nodes are placed by their hop distances.")
    elif unplaced:
        remarks.append(f"Without coordinates, and placed by their links: {unplaced:,} of {len(nodes):,} nodes.")
    if far.any():
        which = ", ".join(label(nodes.name[node], 20) for node in np.flatnonzero(far)[:3])
        remarks.append(f"Remote, and drawn nearer: {which}{f' and {far.sum() - 3} more' if far.sum() > 3 else ''}.")
    if links_drawn < len(scenario.links) // 2 or len(nodes) > MOST_NODES:
        remarks.append(f"Only the busiest {links_drawn:,} links and {min(len(nodes), MOST_NODES):,} nodes are drawn.")
    return "\n".join(remarks)


def _name_nodes(ax: Axes, scenario: Scenario, named: Ints, everyone: Floats, area: Floats) -> None:
    """Give each name the side of its node where it covers least. A name that would cover another is left out."""
    if not len(named):
        return
    names, spot, links = [label(scenario.nodes.name[node], 20) for node in named], everyone[named], scenario.links
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    middle = (everyone.min(axis=0) + everyone.max(axis=0)) / 2
    centre = (spot - middle) * (room / np.maximum(np.ptp(everyone, axis=0), 1e-9)).min()  # in points, roughly
    radius = np.sqrt(area)[:, np.newaxis] / 2
    boxes = np.hstack((centre - radius, centre + radius))
    sides = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    for node, name in enumerate(names):
        half = np.array([2.5 * len(name) + 2, 6])
        shifts = sides * half + sides * (radius[node] + 2) / np.hypot(*sides.T)[:, np.newaxis]
        low, high = (centre[node] + shifts - half)[:, np.newaxis], (centre[node] + shifts + half)[:, np.newaxis]
        covered = np.maximum(np.minimum(high, boxes[:, 2:]) - np.maximum(low, boxes[:, :2]), 0).prod(axis=2)
        away = everyone[links.target[links.source == named[node]]] - spot[node]
        along = np.cos(np.arctan2(*shifts.T)[:, np.newaxis] - np.arctan2(*away.T)) > 0.9  # a link runs under it
        outside = (np.abs(centre[node] + shifts) + half > 0.56 * room).any(axis=1)
        harm = covered.sum(axis=1) + 3 * covered[:, len(names) :].sum(axis=1) + 25 * along.sum(axis=1)
        harm += 100 * (covered[:, : len(names)] > 0).sum(axis=1)  # even a small node must not be hidden
        side = np.lexsort((harm, outside))[0]
        if covered[side, len(names) :].sum() > half.prod() / 2:
            continue
        boxes = np.vstack((boxes, np.hstack((low[side], high[side]))))
        backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        ax.annotate(
            name,
            tuple(spot[node]),
            tuple(shifts[side]),
            textcoords="offset points",
            ha="center",
            va="center",
            bbox=backing,
            zorder=5,
            in_layout=False,
            **plain(fontsize=8.5),
        )


def link_loads(subject: Plan | Scenario, run: Run | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the load on the 10 busiest links, with empty caches and with the plan or run.

    Parameters
    ----------
    subject : Plan or Scenario
        A scenario alone is drawn with empty caches.
    run : Run, optional
        Draw what this run measured.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    flows, ax = traffic(subject, run), drawing.axes(ax, "x")
    top = drawing.largest(flows.before if flows.after is None else np.maximum(flows.before, flows.after))
    names = [flows.scenario.link_name(link) for link in top]
    if flows.after is None:
        drawing.bars(ax, names, flows.before[top], BEFORE)
    else:
        drawing.before_and_after(ax, names, flows.before[top], flows.after[top])
    if all(units := flows.scenario.units):
        drawing.scale(ax.xaxis, "Load", units.traffic)
    else:
        drawing.scale(ax.xaxis, "Load, in size units per unit time")
    return ax


def cache_hits(subject: Plan | Scenario, run: Run | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the share of all requests that each of the 10 busiest caches serves.

    Parameters
    ----------
    subject : Plan or Scenario
        A scenario needs a `run`.
    run : Run, optional
        Draw what this run measured.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    flows, ax = traffic(subject, run), drawing.axes(ax, "x")
    top = drawing.largest(flows.hit_share)
    names = [flows.scenario.nodes.name[node] for node in top]
    drawing.bars(ax, names, flows.hit_share[top], HITS, lambda share: f"{100 * share:.3g}%")
    drawing.scale(ax.xaxis, "Share of all requests", lambda share: f"{100 * share:.3g}%")
    return ax
