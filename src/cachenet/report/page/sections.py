"""Which figures and tables a page has, and the words around them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from cachenet.model.plan import Plan
from cachenet.objectives.catalog import as_objective, described
from cachenet.report.figures import caches as cache_figures
from cachenet.report.figures import comparison as comparison_figures
from cachenet.report.figures import network as network_figures
from cachenet.report.figures import objectives as objective_figures
from cachenet.report.figures.caches import quick_plan
from cachenet.report.figures.drawing import label
from cachenet.report.findings import Contest, Findings, has_function
from cachenet.report.page.tables import Table, contents_table, results_table
from cachenet.report.scores import objective_of, yardstick
from cachenet.report.text.summary import describe_objective
from cachenet.text import number

LARGE = 1_000_000  # hops: from here on, one solve takes seconds
MOST_LINES = 8


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    draw: Callable[..., Any]  # takes `ax`
    height: float = 3.1  # inches
    is_wide: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    subject: str
    panels: list[Panel]
    tables: list[Table] = field(default_factory=list)


def plans_by_cache_size(findings: Findings) -> dict[float, Plan]:
    """Quick plans under the leading plan's objective, by the factor on their caches. Empty where that shows nothing."""
    plan = findings.plan
    scenario = plan.scenario if plan else findings.scenario
    if not len(scenario.hops) or not scenario.nodes.cache.any() or (plan and has_function(plan)):
        return {}
    objective = plan.objective if plan else "cost"
    factors = cache_figures.FACTORS if len(scenario.hops) < LARGE else (1.0, 2.0)
    # The plan stands for its own size only if it is as good as the quick ones, and as free.
    is_fit = plan and plan.gap is not None and plan.gap <= cache_figures.QUICK_GAP and "kept" not in plan.details
    plans = {at: plan if plan and is_fit and at == 1 else quick_plan(scenario, objective, at) for at in factors}
    return plans if len(set(map(yardstick, plans.values()))) == 1 else {}


def sections(findings: Findings, by_size: dict[float, Plan], may_solve: bool) -> list[Section]:
    found = [
        network_section(findings),
        *_contents(findings),
        *(_contest(contest, findings) for contest in findings.contests),
        _cache_size(findings, by_size),
        *_objectives(findings, may_solve),
    ]
    return [section for section in found if section.panels or section.tables]


def _under(findings: Findings, name: str, plan: Plan) -> str:
    """Say which plan is drawn, where that is in doubt."""
    which = "the plan" if len(findings.plans) == 1 else f"“{label(name, 60)}”"
    if not plan.feasible:
        return f"Under {which}, which is no solution."
    return "" if len(findings.plans) == 1 else f"Under {which}."


def network_section(findings: Findings) -> Section:
    subject, run, lead = findings.plan or findings.scenario, findings.run, findings.lead
    flows, about = network_figures.traffic(subject, run), "With empty caches."
    if lead:
        about = (
            _under(findings, lead.name, findings.plan)
            if findings.plan
            else f"As measured under {label(lead.name, 60)}."
        )
    caption = "A link's width is its load, in both directions together." * bool(flows.before.any())
    caption += " A cache's area is its share of the hits." * bool(flows.hit_share.any())
    height = 6.0 if len(findings.scenario.nodes) <= 200 else 7.5
    panels = [Panel("Map", caption, partial(network_figures.network, subject, run), height, is_wide=True)]
    if flows.before.any():
        panels.append(
            Panel(
                "Busiest links",
                "Each direction of a link counts on its own.",
                partial(network_figures.link_loads, subject, run),
            )
        )
    if flows.hit_share.any():
        caption = "The requests that each one serves."
        panels.append(Panel("Busiest caches", caption, partial(network_figures.cache_hits, subject, run)))
    return Section("The network", about, panels)


def _contents(findings: Findings) -> Iterator[Section]:
    plan = findings.plan
    if plan is None or findings.lead is None or not len(plan.placement):
        return
    caches, rows = len(plan.placement), min(len(plan.placement), cache_figures.MOST_CACHES)
    caption = "The caches with the most hits come first" + (
        f"; these are {rows} of {caches:,}." if rows < caches else "."
    )
    title = f"{len(plan.placement.node):,} copies in {caches:,} caches"
    panel = Panel(title, caption, partial(cache_figures.cache_contents, plan), 1.3 + 0.16 * rows, is_wide=True)
    yield Section("What each cache holds", _under(findings, findings.lead.name, plan), [panel], [contents_table(plan)])


def _contest(contest: Contest, findings: Findings) -> Section:
    results, first = contest.results, contest.scores[0]
    plans = sum(isinstance(result, Plan) for result in results.values())
    has_runs, panels = plans < len(results), []
    if len(results) == 1 and first is findings.lead and plans:
        return Section("", "", [])  # the top of the page says it all
    height = max(3.1, 1 + 0.25 * len(results))
    if len(results) > 1:
        caption = "Percentages are of the cost with empty caches. " * (first.share is not None)
        caption += "Whiskers are 95% intervals. " * has_runs
        caption += first.objective.caveat * bool(has_runs and plans)
        panels.append(Panel("Best first", caption, partial(comparison_figures.comparison, results), height))
    if any(map(comparison_figures.has_trajectory, results.values())):
        caption = "The link cost that caching saves. The warm-up counts in no other figure."
        caption += " Chance alone can lift a short stretch above the bound." * bool(
            plans and first.objective.measure == "gain"
        )
        panels.append(Panel("Policies over time", caption, partial(comparison_figures.over_time, results), height))
    title = "Plan against policies" if plans and has_runs else "Policies" if has_runs else "Plans"
    record: Any = replace(first.result, objective=objective_of(first.result))
    about = f"Objective: {label(describe_objective(record), 200)}."
    return Section(f"{title} {contest.demand}".strip(), about, panels, [results_table(contest)])


def _cache_size(findings: Findings, by_size: dict[float, Plan]) -> Section:
    panels = []
    if by_size:
        caption = "A quick plan for each size. The best possible lies between it and its bound."
        panels.append(Panel("Saving against cache size", caption, partial(cache_figures.draw_sizes, by_size)))
    if (plan := findings.plan or by_size.get(1)) and cache_figures.worth_by_node(plan):
        caption = "An estimate for a small addition at one node, from the prices that prove the bound."
        panels.append(Panel("Where more cache is worth most", caption, partial(cache_figures.cache_worth, plan)))
    return Section("Would more cache help?", "", panels)


def _objectives(findings: Findings, may_solve: bool) -> Iterator[Section]:
    plans = findings.plans if len(findings.scenario.demand) else {}
    groups: dict[type, dict[str, Plan]] = {}
    for name, plan in sorted(plans.items(), key=lambda pair: pair[1] is not findings.plan):
        groups.setdefault(type(described(plan.objective)), {})[name] = plan
    efficient = {name: plan for name, plan in plans.items() if described(plan.objective).measure == "gain"}
    for group in groups.values():
        name, plan = next(iter(group.items()))
        objective, subject = described(plan.objective), _under(findings, name, plan)
        if "gain_distribution" in objective.figures:
            yield _fairness(group, efficient, may_solve)
        if "queue_loads" in objective.figures and not (objective.sets_rates and has_function(plan)):
            caption = "A queue with a load of 1 or more grows without end."
            if objective.sets_rates:
                caption = "A link has many counting queues. With empty caches, they get their best service rates too."
            panel = Panel("Highest loads", caption, partial(objective_figures.queue_loads, plan), is_wide=True)
            yield Section("Queues", subject, [panel])
        if "link_use" in objective.figures and (objective.limit or plan is findings.plan):
            yield Section("Bandwidth", subject, list(_bandwidth(plan, group)))


def _fairness(fair: dict[str, Plan], efficient: dict[str, Plan], may_solve: bool) -> Section:
    name, plan = next(iter(fair.items()))
    if may_solve and not efficient and (cost := as_objective(plan.objective).bind(plan.scenario).efficient):
        efficient = {"quick plan for cost": quick_plan(plan.scenario, cost)}
    lines = dict(list((fair | efficient).items())[:MOST_LINES])
    details = plan.details
    caption = (
        f"Under {label(name)}, {details['parties_without_gain']:,} of {details['parties']:,} parties gain nothing, "
        f"and Jain's index is {details['jain_index']:.3f} (1 is equal gains for all)."
    )
    panels = [Panel("Who gains how much", caption, partial(objective_figures.gain_distribution, lines))]
    if priced := {name: plan for name, plan in fair.items() if objective_figures.has_price(plan)}:
        caption = "How much less is saved in all than by a plan that only minimises cost."
        height = 1.2 + 0.4 * len(priced)
        panels.append(Panel("Price of fairness", caption, partial(objective_figures.price_of_fairness, priced), height))
    return Section("Fairness", f"In all, {label(name, 60)} saves a cost of {number(details['total_gain'])}.", panels)


def _bandwidth(plan: Plan, group: dict[str, Plan]) -> Iterator[Panel]:
    if objective_figures.has_limited_links(plan):
        caption = "With empty caches, each request takes its first path."
        yield Panel("Fullest links", caption, partial(objective_figures.link_use, plan))
    for name, other in group.items():
        if objective_figures.history_of(other) is not None:
            caption = "An iterate that overloads a link can cost less than any solution."
            yield Panel(f"Convergence of {label(name)}", caption, partial(objective_figures.convergence, other))
