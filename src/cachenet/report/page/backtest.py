"""A backtest's part of the page."""

from __future__ import annotations

from functools import partial

from cachenet.report.figures.backtest import fills_by_period, ranking, saving_by_period
from cachenet.report.figures.drawing import label
from cachenet.report.page.answer import Answer
from cachenet.report.page.sections import Panel, Section
from cachenet.report.page.tables import LONGEST_NAME, Table
from cachenet.report.text.backtest import ceiling_text, headings, remarks, row, setting
from cachenet.simulation.standings import Backtest
from cachenet.text import percent


def backtest_answer(result: Backtest, other: Answer | None = None, has_plan: bool = False) -> Answer:
    """The verdict leads, since only it is about requests still to come. `other` speaks of the page's plans or runs."""
    saving = {standing.label: standing.saving for standing in result.standings}
    names = [name for name in dict.fromkeys((result.winner, "lru", "static")) if name in saving]
    titles = {"lru": "LRU", "static": "one static plan"}
    numbers = [(f"Saved by {titles.get(name, label(name))}", percent(saving[name])) for name in names]
    numbers.append(("Proven ceiling", ceiling_text(result)))
    verdict, *advice = result.verdict.split("\n")
    lines = [*advice, setting(result)]
    if other:
        sentence = other.sentence[0].lower() + other.sentence[1:]
        lead = f"On the demand that it was made for, {sentence}" if has_plan else other.sentence
        lines.append(" ".join((lead, *other.remarks)))
    return Answer(label(verdict, 1000), lines, numbers)


def backtest_section(result: Backtest) -> Section:
    caption = "Whiskers are paired 95% intervals of the difference from the winner."
    panels = [
        Panel("Best first", caption, partial(ranking, result), 1.1 + 0.3 * len(result.standings), is_wide=True),
        Panel("Savings over time", "Each point is one period's, at its end.", partial(saving_by_period, result), 3.5),
        Panel("Fills", "What all caches write to their disks.", partial(fills_by_period, result), 3.5),
    ]
    rows = [[label(cell, LONGEST_NAME) for cell in row(result, standing)] for standing in result.ranked]
    table = Table([heading[0].upper() + heading[1:] for heading in headings(result)], rows, ends_in_prose=False)
    return Section("On requests that no policy had seen", " ".join(remarks(result)), panels, [table])
