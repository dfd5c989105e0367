"""A plan in a few lines of plain text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from cachenet.errors import InputError
from cachenet.model.plan import Plan
from cachenet.model.usage import most_loaded
from cachenet.objectives.catalog import described
from cachenet.objectives.routing.costs import OVERFLOW_TOLERANCE
from cachenet.operations.sizing.result import Sizing
from cachenet.report.text.backtest import backtest_summary
from cachenet.report.text.costs import cost_form, cost_remark
from cachenet.report.text.replan import change_lines
from cachenet.report.text.runs import run_summary
from cachenet.report.text.sizing import sizing_summary
from cachenet.simulation.run import Run
from cachenet.simulation.standings import Backtest
from cachenet.text import columns, number, percent, rounded_bound, rounded_gap

LISTED = 5
STOPS = {
    "stalled": "The search stalled at this gap.",
    "time limit": "The time limit ended the search.",
    "interrupted": "Ctrl-C ended the search; this is the best plan so far.",
}


def summary(result: Plan | Run | Sequence[Run] | Backtest | Sizing) -> str:
    """Describe a result in plain text, as the commands do.

    Parameters
    ----------
    result : Plan, Backtest, Sizing or Run, or a list of runs on the same requests

    Returns
    -------
    str
    """
    if isinstance(result, Backtest):
        return backtest_summary(result)
    if isinstance(result, Sizing):
        return sizing_summary(result)
    runs = result if isinstance(result, list | tuple) else [result]
    if runs and all(isinstance(run, Run) for run in runs):
        return run_summary(cast(Sequence[Run], runs))
    if not isinstance(result, Plan):
        kinds = "a plan, a backtest, a sizing, a run or a list of runs"
        raise InputError(f"summary takes {kinds}, not a {type(result).__name__}")
    plan = result
    own = described(plan.objective).summary(plan)
    blocks = [_heading(plan), _figures(plan), proof(plan), caveat(plan), change_lines(plan), own]
    blocks += [_links(plan), _cache_worth(plan)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def describe_objective(plan: Plan) -> str:
    quiet = {"name": plan.objective["name"], "cost_per": "size", "request_cost": 0, "queues_at": "links"}
    settings = [
        key if value is True else f"{key} {number(value) if isinstance(value, float) else value}"
        for key, value in plan.objective.items()
        if value is not False and quiet.get(key) != value
    ]
    return plan.objective["name"] + (f" ({', '.join(settings)})" if settings else "")


def _heading(plan: Plan) -> list[str]:
    lines = [f"Scenario: {plan.scenario.describe()}", f"Objective: {describe_objective(plan)}"]
    if plan.method:
        lines[-1] += f"; method {plan.method.get('name')}"
        lines[-1] += "" if plan.seconds is None else f", {plan.seconds:.2f} s"
    if not plan.feasible:
        lines += ["", "NOT A SOLUTION. " + plan.details.get("verdict", "This plan is not feasible.")]
    return lines


def _figures(plan: Plan) -> list[str]:
    objective = described(plan.objective)
    label, missing = objective.value_name, objective.limit.state if objective.limit else "-"
    spell = cost_form(plan)
    rows = [
        (f"{label} with empty caches", missing if plan.baseline is None else spell(plan.baseline)),
        (f"{label} with this plan", missing if plan.value is None else spell(plan.value)),
    ]
    if plan.gain is not None:
        share = "" if plan.saving is None else f" ({percent(plan.saving)})"
        rows.append(("Gain" if plan.is_utility else "Saving", spell(plan.gain) + share))
    rows.append(("Hit ratio", f"{percent(plan.hit_ratio)} of requests, {percent(plan.size_hit_ratio)} by size"))
    copies = f"{len(plan.placement.node):,} copies in {len(plan.placement):,} caches"
    rows.append(("Placement", copies + ("" if plan.placement.is_whole else ", some only part of the time")))
    return columns(rows, left=2) + cost_remark(plan)


def caveat(plan: Plan) -> list[str]:
    """A proof on a log's rates says nothing of the requests that follow."""
    made = plan.scenario.provenance
    if not plan.feasible or not (made.requests or any(file.get("role") == "log" for file in made.files)):
        return []
    basis = "a forecast" if made.options.get("forecast") else "past requests"
    return [f"This saving is on {basis}. Later requests will differ: cachenet backtest measures it on unseen ones."]


def gap_text(plan: Plan) -> str | None:
    """Rounded up, so that it stays a proof."""
    if plan.gap is None or plan.bound is None or plan.value is None or not plan.feasible:
        return None
    return "0%" if described(plan.objective).is_proven_optimal(plan) else rounded_gap(plan.gap)


def proof(plan: Plan) -> list[str]:
    """The gap in plain words."""
    if (share := gap_text(plan)) is None or plan.bound is None:
        return []
    rivals = "No plan with the kept items" if "kept" in plan.details else "No plan"
    if share == "0%":
        return [f"Proof: this plan is optimal. {rivals} does better."]
    bound = rounded_bound(plan.bound, up=plan.is_utility, form=cost_form(plan))
    if plan.is_utility:
        claim = f"{rivals} has a utility above {bound}: at most {share} more gain is possible."
    else:
        claim = f"{rivals} costs less than {bound}: at most {share} of this plan's cost could be saved."
    stop = [STOPS[plan.stopped]] if plan.stopped in STOPS else []
    return [f"Proof: gap {share}. {claim}", *described(plan.objective).remarks(plan), *stop]


def _links(plan: Plan) -> list[str]:
    scenario, flow, before = plan.scenario, plan.usage.link_flow, plan.usage.link_flow_before
    bandwidth, spell = scenario.links.bandwidth, scenario.units.traffic
    with np.errstate(divide="ignore", invalid="ignore"):
        use = np.where(flow > 0, flow / bandwidth, 0.0)
        use_before = np.where(before > 0, before / bandwidth, 0.0)
    busiest = most_loaded(use, use_before) if use.any() or use_before.any() else most_loaded(flow, before)
    if not busiest:
        return []
    rows = [["Busiest links", "before", "after", "bandwidth", "use"]]
    for link in busiest:
        limited = [spell(bandwidth[link]), percent(use[link])] if np.isfinite(bandwidth[link]) else ["-", "-"]
        rows.append(["  " + scenario.link_name(link), spell(before[link]), spell(flow[link]), *limited])
    lines = columns([row[: 5 if np.isfinite(bandwidth[busiest]).any() else 3] for row in rows], indent=0)
    # Counting queues merge responses, so their offered traffic may exceed the bandwidth.
    if (over := int((use > 1 + OVERFLOW_TOLERANCE).sum())) and not described(plan.objective).sets_rates:
        subject = "1 link exceeds its" if over == 1 else f"{over:,} links exceed their"
        advice = "" if not plan.feasible else " The routing and queue objectives respect bandwidth."
        lines.append(f"Warning: {subject} bandwidth, {scenario.link_name(busiest[0])} most of all.{advice}")
    return lines


def _cache_worth(plan: Plan) -> list[str]:
    worth = list(plan.details.get("cache_worth", {}).items())[:LISTED]
    if not worth or not plan.feasible:
        return []
    unit, size = ("unit", 1.0) if cost_form(plan) is number else ("MB", 1e6)
    rows = ((node, cost_form(plan)(value * size)) for node, value in worth)
    return [f"One more {unit} of cache is worth most at", *columns(rows)]
