"""The tables of the page, as plain text."""

from __future__ import annotations

import html
from dataclasses import dataclass

import numpy as np

from cachenet.model.plan import Plan
from cachenet.report.figures.caches import busiest_caches, popularity_ranks
from cachenet.report.figures.drawing import label
from cachenet.report.findings import Contest
from cachenet.report.scores import Score, measure_name
from cachenet.report.text.summary import gap_text
from cachenet.text import number, percent

MOST_CACHES = 2000
ITEM_BYTES = 1_200_000  # of item names in the whole table
LONGEST_NAME = 100


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[list[str]]
    folded: str = ""  # if given, the table opens under these words
    ends_in_prose: bool = True


def results_table(contest: Contest) -> Table:
    objective = contest.scores[0].objective
    headings = ["", measure_name(objective).capitalize(), "Share of the cost", "Hit ratio", "Proven gap", "Source"]
    rows = [_result_row(entry) for entry in sorted(contest.scores, key=lambda entry: -entry.merit)]
    kept = [at for at in range(len(headings)) if any(row[at] != "-" for row in rows)]
    return Table([headings[at] for at in kept], [[row[at] for at in kept] for row in rows])


def _result_row(entry: Score) -> list[str]:
    result, gap = entry.result, "-"
    value = entry.lack if entry.value is None else number(entry.value)
    if entry.value is not None and entry.width:
        value += f" ± {number(float(f'{entry.width:.2g}'))}"
    if isinstance(result, Plan):
        source = f"computed; method {label(result.method.get('name'))}" if result.method else "computed"
        gap = gap_text(result) or gap
    else:
        source = f"measured on {result.requests:,} requests"
    return [label(entry.name, LONGEST_NAME), value, percent(entry.share), percent(result.hit_ratio), gap, source]


def contents_table(plan: Plan) -> Table:
    scenario, held, caches = plan.scenario, plan.placement, busiest_caches(plan)
    rank, requests, rows = popularity_ranks(scenario), scenario.demand.rate.sum() or 1, []
    for node in caches[:MOST_CACHES]:
        entries = np.arange(held.node_start[node], held.node_start[node + 1])
        names, room = [], ITEM_BYTES // max(20, min(len(caches), MOST_CACHES))
        for entry in entries[np.argsort(rank[held.item[entries]])]:
            name = label(scenario.items.name[held.item[entry]], LONGEST_NAME)
            name += "" if held.share[entry] == 1 else f" ({100 * held.share[entry]:.3g}%)"
            if (room := room - len(html.escape(name).encode()) - 2) < 0:
                break
            names.append(name)
        names += [f"and {len(entries) - len(names):,} more"] if len(names) < len(entries) else []
        used = f"{scenario.units.size(held.used[node])} of {scenario.units.size(scenario.nodes.cache[node])}"
        hits = f"{100 * plan.usage.node_hits[node] / requests:.3g}%"
        rows.append([label(scenario.nodes.name[node], LONGEST_NAME), used, hits, ", ".join(names)])
    which = "each cache" if len(caches) <= MOST_CACHES else f"the {MOST_CACHES:,} caches with the most hits"
    headings = ["Cache", "Room used", "Requests served", "Items, the most requested first"]
    return Table(headings, rows, f"List the items in {which}")
