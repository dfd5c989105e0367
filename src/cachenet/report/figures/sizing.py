"""What storage buys."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes

from cachenet.errors import InputError, check_kind
from cachenet.objectives.catalog import described
from cachenet.operations.sizing.result import Sizing
from cachenet.operations.sizing.terms import storage_prices
from cachenet.report.figures import drawing
from cachenet.report.figures.drawing import AFTER, INK, MUTED, SERIES, plain


def saving_by_budget(sizing: Sizing, *, ax: Axes | None = None) -> Axes:
    """Draw the saving against the budget, with the point where more storage stops paying.

    Parameters
    ----------
    sizing : Sizing
        From `size`, with its comparisons.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_kind("sizing", sizing, Sizing)
    if (curve := sizing.curve) is None:
        raise InputError("this sizing has no curve: it was made without comparisons, or storage gains nothing here")
    ax, plan, spell = drawing.axes(ax, "y"), sizing.plan, sizing.scenario.spell_size
    is_share = plan.saving is not None

    def height(value: Any) -> float:
        return 1 - value / plan.baseline if is_share else value

    totals, values = zip(*curve.points, strict=True)
    ax.plot(totals, list(map(height, values)), color=AFTER, marker=".")
    entries: list[Any] = []
    for (name, rival), color, marker in zip(sizing.rivals.items(), SERIES, "s^v", strict=False):
        if rival is not None:
            total = float(storage_prices(rival.scenario) @ rival.scenario.nodes.cache)
            entries.append((ax.scatter(total, height(rival.value), color=color, marker=marker, zorder=3), name))
    entries.insert(0, (ax.scatter(plan.details["storage"]["spent"], height(plan.value), color=INK, zorder=4), "chosen"))
    ax.axhline(height(curve.unlimited), color=MUTED, linewidth=1)
    side = -12 if is_share or plan.is_utility else 4
    ax.annotate(
        "unlimited storage", (0, height(curve.unlimited)), (4, side), textcoords="offset points", **plain(color=MUTED)
    )
    line = ax.axvline(curve.enough, color=MUTED, linestyle="--", linewidth=1)
    entries.append((line, f"stops paying: {spell(curve.enough)}"))
    ax.set_xlim(left=0)
    drawing.scale(ax.xaxis, "Budget for storage", lambda total: spell(total) if total else "0")
    if is_share:
        drawing.scale(ax.yaxis, "Saving", lambda share: f"{100 * share:.3g}%")
    else:
        drawing.scale(ax.yaxis, described(plan.objective).value_name)
    drawing.legend(ax, entries, 5)
    return ax
