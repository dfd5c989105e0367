"""A backtest's verdict, in plain words."""

from __future__ import annotations

from collections.abc import Sequence

from cachenet.simulation.standings import Standing
from cachenet.text import listed, percent

WORTH_A_CHANGE = 0.005  # of the cost with no caches
MOST_NAMED = 3
SIMULATED_ONLY = ("hybrid", "greedy", "adaptive", "pga")


def verdict(standings: Sequence[Standing], winner: int, lru: int) -> str:
    """Which to run. A second line says what stock caches can do, where they may not be able to run the winner."""
    text = _choice(standings, winner, lru)
    label = standings[winner].label
    if (name := label.partition(":")[0]) in ("replan", "static"):
        return text
    is_simulated = name in SIMULATED_ONLY and standings[winner].vs_lru > standings[winner].vs_lru_ci95
    remarks = [f"No stock cache runs {name}, so you would have to build it."] * is_simulated
    for plan in standings:
        if plan.label == "replan" and plan.vs_lru > max(plan.vs_lru_ci95, WORTH_A_CHANGE):
            lead = "Otherwise," if is_simulated else f"If your caches cannot run {label}:"
            remarks.append(
                f"{lead} replan needs only stock nginx, through cachenet export, and saves {percent(plan.saving)}."
            )
    return f"{text}\n{' '.join(remarks)}".strip()


def _choice(standings: Sequence[Standing], winner: int, lru: int) -> str:
    best, usual = standings[winner], standings[lru]
    others = sorted((at for at in standings if at is not best and not at.knows_future), key=lambda at: -at.saving)
    if not others:
        return f"LRU saves {percent(usual.saving)} of the cost. Nothing was set against it; add a --policy to compare."
    if all(at.vs_lru + at.vs_lru_ci95 < WORTH_A_CHANGE for at in (best, *others)):
        return (
            f"Keep LRU. It saves {percent(usual.saving)} of the cost, and nothing else that was tried saves even "
            f"{100 * WORTH_A_CHANGE:g} points more."
        )
    if best.vs_lru <= best.vs_lru_ci95:
        rival = max((at for at in (best, *others) if at is not usual), key=lambda at: at.vs_lru + at.vs_lru_ci95)
        return (
            f"Too close to call. LRU saves {percent(usual.saving)} of the cost and {rival.label} "
            f"{percent(rival.saving)}, but chance alone could move that difference by {100 * rival.vs_lru_ci95:.1f} "
            "points. Keep LRU until a longer log settles it."
        )
    lead = f"{percent(best.saving)} of the cost, {_points(best.vs_lru, best.vs_lru_ci95)} more than LRU"
    if tied := [at.label for at in others if -at.vs_winner <= at.vs_winner_ci95]:
        return (
            f"Replace LRU: {best.label} saves {lead}. It is too close to call against "
            f"{listed(tied[:MOST_NAMED], len(tied))}, so take whichever is easiest to run."
        )
    second = others[0]
    margin = f", and {_points(-second.vs_winner, second.vs_winner_ci95)} more than {second.label}"
    return f"Run {best.label}. It saves {lead}{'' if second is usual else margin}."


def _points(difference: float, width: float) -> str:
    return f"{100 * difference:.1f} ± {100 * width:.1f} points"
