"""A backtest as text: the ranking under the ceiling, and the verdict."""

from __future__ import annotations

import math
import textwrap

from cachenet.simulation.standings import Backtest, Standing
from cachenet.text import columns, number, percent
from cachenet.units import spell_bytes, spell_duration

WIDTH = 110
OFF_PATH, KNOWS_FUTURE = "*", "+"


def backtest_summary(result: Backtest) -> str:
    table = columns([headings(result), *(row(result, standing) for standing in result.ranked)])
    paragraphs = [setting(result), "\n".join(remarks(result)), f"Verdict: {result.verdict}"]
    first, *rest = ("\n".join(textwrap.fill(line, WIDTH) for line in text.split("\n")) for text in paragraphs)
    return "\n\n".join((first, "\n".join(table), *rest))


def span(result: Backtest, length: float) -> str:
    return spell_duration(length) if result.units.get("time") == "seconds" else f"a time of {number(length)}"


def each_period(result: Backtest) -> str:
    """As in "per day", or "per 6 hours"."""
    return "per " + span(result, result.period).removeprefix("1 ").removeprefix("a ")


def spell_size(result: Backtest, size: float) -> str:
    return spell_bytes(size) if result.units.get("size") == "bytes" else number(size)


def ceiling_text(result: Backtest) -> str:
    """Rounded up, so that it stays a proof."""
    return percent(math.ceil(result.ceiling * 1000) / 1000)


def setting(result: Backtest) -> str:
    run = result.runs[0]
    history, end = run.warmup or 0.0, run.time or 0.0
    text = f"Tested on {run.requests:,} requests in {span(result, end - history)}, "
    text += f"after {span(result, history)} of history."
    if any(run.policy == "replan" for run in result.runs):
        price = "" if result.fill_price == 1 else f" at {result.fill_price:g} times the cost of a response"
        fill = f"pushes its copies{price}" if result.fill == "push" else "its copies come with passing responses"
        text += f" replan plans once {each_period(result)}, and {fill}."
    return text


def headings(result: Backtest) -> list[str]:
    return ["policy", "saves", "against LRU", "against the winner", "hit ratio", f"filled {each_period(result)}"]


def row(result: Backtest, standing: Standing) -> list[str]:
    return [
        marked(standing),
        percent(standing.saving),
        "" if standing.label == "lru" else _points(standing.vs_lru, standing.vs_lru_ci95),
        "" if standing.label == result.winner else _points(standing.vs_winner, standing.vs_winner_ci95),
        percent(standing.hit_ratio),
        spell_size(result, standing.filled),
    ]


def marked(standing: Standing) -> str:
    marks = OFF_PATH * (not standing.is_under_ceiling) + KNOWS_FUTURE * standing.knows_future
    return f"{standing.label} {marks}".strip()


def remarks(result: Backtest) -> list[str]:
    lines = [
        "Savings are shares of the cost with no caches, net of fills. Differences are in points, with paired 95% "
        "intervals.",
        f"Ceiling: no policy that stores only passing responses can save more than {ceiling_text(result)}, even if it "
        "knows the future.",
    ]
    if not all(standing.is_under_ceiling for standing in result.standings):
        lines.append(f"{OFF_PATH} It fetches early or looks off the path, so the ceiling does not cover it.")
    if any(standing.knows_future for standing in result.standings):
        lines.append(f"{KNOWS_FUTURE} It knows the future, so no cache can run it. In a network it is no bound.")
    return lines


def _points(difference: float, width: float) -> str:
    return f"{round(100 * difference, 1) + 0.0:+.1f} ± {100 * width:.1f}"
