"""A backtest as text: the ranking under the ceiling, and the verdict."""

from __future__ import annotations

import math
import textwrap

from cachenet.simulation.standings import Backtest, Standing
from cachenet.text import columns, percent
from cachenet.units import Units

WIDTH = 110
OFF_PATH, KNOWS_FUTURE = "*", "+"


def backtest_summary(result: Backtest) -> str:
    table = columns([headings(result), *(row(result, standing) for standing in result.ranked)])
    paragraphs = [setting(result), "\n".join(remarks(result)), f"Verdict: {result.verdict}"]
    first, *rest = ("\n".join(textwrap.fill(line, WIDTH) for line in text.split("\n")) for text in paragraphs)
    return "\n\n".join((first, "\n".join(table), *rest))


def each_period(result: Backtest) -> str:
    """As in "per day", or "per 6 hours"."""
    return "per " + Units.of(result.units).span(result.period).removeprefix("1 ")


def ceiling_text(result: Backtest) -> str:
    """Rounded up, so that it stays a proof."""
    return percent(math.ceil(result.ceiling * 1000) / 1000)


def setting(result: Backtest) -> str:
    run, span = result.runs[0], Units.of(result.units).span
    history, end = run.warmup or 0.0, run.time or 0.0
    text = f"Tested on {run.requests:,} requests in {span(end - history)}, "
    text += f"after {span(history)} of history."
    price = "" if result.fill_price == 1 else f" at {result.fill_price:g} times the cost of a response"
    fill = f"are pushed{price}" if result.fill == "push" else "come with passing responses"
    meanings = {
        "static": "is one plan, made on the history",
        "replan": f"makes one plan {each_period(result)} from a forecast, and its copies {fill}",
        "hybrid": "is the online rule greedy, favouring what is planned",
    }
    said = [f"{name} {words}" for name, words in meanings.items() if any(run.policy == name for run in result.runs)]
    return f"{text} Here {'; '.join(said)}." if said else text


def headings(result: Backtest) -> list[str]:
    return ["policy", "saves", "against LRU", "against the winner", "hit ratio", f"filled {each_period(result)}"]


def row(result: Backtest, standing: Standing) -> list[str]:
    return [
        marked(standing),
        percent(standing.saving),
        "" if standing.label == "lru" else _points(standing.vs_lru, standing.vs_lru_ci95),
        "" if standing.label == result.winner else _points(standing.vs_winner, standing.vs_winner_ci95),
        percent(standing.hit_ratio),
        Units.of(result.units).size(standing.filled),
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
