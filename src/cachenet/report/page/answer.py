"""The top of the page: the answer in a sentence, what backs it, and a few key numbers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cachenet.model.plan import Plan
from cachenet.objectives.cost import Cost
from cachenet.objectives.routing.costs import OVERFLOW_TOLERANCE
from cachenet.report.figures.drawing import label
from cachenet.report.figures.objectives import has_price
from cachenet.report.findings import CHANGED, ON_TRACE, Findings
from cachenet.report.scores import Score, measure_name
from cachenet.report.text.costs import cost_form
from cachenet.report.text.summary import gap_text, proof
from cachenet.simulation.run import Run
from cachenet.text import number, percent

MOST_RIVALS = 3


@dataclass(frozen=True)
class Answer:
    sentence: str
    remarks: list[str] = field(default_factory=list)
    numbers: list[tuple[str, str]] = field(default_factory=list)
    is_failure: bool = False


def answer(findings: Findings, quick: Plan | None) -> Answer:
    """`quick` is a rough plan for the scenario as it is, if one was solved for."""
    if findings.lead and findings.run:
        return _of_runs(findings, findings.lead, findings.run)
    if not len(findings.scenario.demand):
        return Answer("This scenario has no demand, so there is nothing for caches to save.")
    if findings.lead and findings.plan:
        return _of_plan(findings, findings.lead, findings.plan, quick)
    cost = Cost().bind(findings.scenario).empty_value
    sentence = f"With empty caches, this demand costs {number(cost)} per unit time"
    if quick is not None and quick.value is not None and cost:
        sentence += f"; a quick plan saves {percent(1 - quick.value / cost)} of that"
    return Answer(sentence + ".", ["No plan or run was given. Make them with cachenet solve and cachenet simulate."])


def _of_plan(findings: Findings, lead: Score, plan: Plan, quick: Plan | None) -> Answer:
    objective, contest = lead.objective, findings.lead_contest
    rivals = len(contest.ranked(Plan))
    subject = "This plan" if len(findings.plans) == 1 else f"The plan “{label(lead.name, 60)}”"
    measure, missing = objective.value_name, objective.limit.state if objective.limit else "infeasible"
    numbers = [
        (f"{measure} with empty caches", missing if plan.baseline is None else cost_form(plan)(plan.baseline)),
        (
            f"{measure} with the plan",
            cost_form(plan)(plan.value) if plan.feasible and plan.value is not None else missing,
        ),
        ("Requests served by a cache", percent(plan.hit_ratio)),
    ]
    if not plan.feasible:
        fault = "leaves the network unstable" if objective.can_be_unstable else f"puts {_overloaded(plan)}"
        verdict = [str(plan.details["verdict"])[:2000]] if "verdict" in plan.details else []
        remarks = [*verdict, "The figures below show where it fails."]
        if quick is not None and quick.feasible:
            remarks.append(
                f"A solution exists: a quick solve found one at a {measure.lower()} of {number(quick.value)}."
            )
        return Answer(f"{subject} is no solution: it {fault}.", remarks, numbers, is_failure=True)
    subject = f"The best of {rivals} plans, “{label(lead.name, 60)}”," if rivals > 1 else subject
    policies = [entry for entry in contest.ranked(Run) if getattr(entry.result, "policy", "") != "plan"]
    remarks = proof(plan) or ["This plan has no bound, so how far it is from the best is not known. Solving gives one."]
    if gap := gap_text(plan):
        numbers.append(("Proven gap to the best plan", gap))
    if has_price(plan):
        price = percent(plan.details["price_of_fairness"])
        remarks.append(f"The price of fairness is {price}: it saves that much less than the most efficient plan found.")
    if not (objective.limit or objective.sets_rates) and (overloaded := _overloaded(plan)):
        remarks.append(f"Warning: it puts {overloaded}. The routing and queue objectives respect bandwidth.")
    for trial in findings.contests:
        if trial.demand == ON_TRACE and any(entry.share is not None for entry in trial.scores):
            outcome = _against(trial.ranked(Run)).removeprefix(", against ")
            remarks.insert(0, f"That is for the demand that it was fitted to. On the trace, the saving is {outcome}.")
    unit = f", in units of 1e{plan.details['utility_exponent']}" if "utility_exponent" in plan.details else ""
    return Answer(f"{subject} {_effect(plan, lead)}{_against(policies)}{unit}.", remarks, numbers)


def _effect(plan: Plan, lead: Score) -> str:
    objective, value, baseline = lead.objective, plan.value or 0.0, plan.baseline
    measure = objective.value_name.lower()
    if lead.share is not None:
        return f"saves {percent(lead.share)} of the cost"
    if baseline is None:
        return f"{f'{objective.limit.feat}, at' if objective.limit else 'has'} a {measure} of {number(value)}"
    if value == baseline:
        return f"leaves the {measure} at {number(value)}, as with empty caches"
    if objective.is_utility or value > baseline:
        return f"{'raises' if value > baseline else 'lowers'} the {measure} from {number(baseline)} to {number(value)}"
    return f"cuts the {measure} by {percent(1 - value / baseline)}, to {number(value)}"


def _overloaded(plan: Plan) -> str:
    over = np.count_nonzero(plan.usage.link_flow > plan.scenario.links.bandwidth * (1 + OVERFLOW_TOLERANCE))
    return "" if not over else "1 link over its bandwidth" if over == 1 else f"{over:,} links over their bandwidth"


def _against(rivals: list[Score]) -> str:
    """Name the best few. Policies pay no heed to bandwidth, so under routing their cost is no rival to a plan's."""
    parts = [
        f"{number(entry.value) if entry.share is None else percent(entry.share)} for {label(entry.name)}"
        for entry in rivals
        if entry.value is not None
        and not entry.objective.chooses_routes
        and (entry.objective.measure != "gain" or entry.share is not None)
    ][:MOST_RIVALS]
    return f", against {' and '.join(filter(None, (', '.join(parts[:-1]), parts[-1])))}" if parts else ""


def _of_runs(findings: Findings, lead: Score, run: Run) -> Answer:
    contest = findings.lead_contest
    others = [entry for entry in contest.ranked(Run) if entry is not lead]
    where = {ON_TRACE: "On the trace", CHANGED: "On a variant of the scenario"}.get(contest.demand, "In simulation")
    numbers = [("Requests measured", f"{run.requests:,}"), ("Cost saved per unit time", number(run.gain))]
    numbers += [] if run.saving is None else [("Share of the cost saved", percent(run.saving))]
    numbers += [] if run.hit_ratio is None else [("Requests served by a cache", percent(run.hit_ratio))]
    name = "the plan" if lead.name == "plan, simulated" else label(lead.name)
    if run.stable is False:
        return Answer(
            f"{where}, the queues are unstable under {'every policy' if others else name}.", [], numbers, True
        )
    if lead.share is not None:
        effect = f"saves {percent(lead.share)} of the cost{_against(others)}"
    elif lead.objective.measure == "gain" or lead.value is None:
        effect = f"saves a cost of {number(run.gain)} per unit time"
    else:
        effect = f"has a {measure_name(lead.objective)} of {number(lead.value)}{_against(others)}"
    remarks = [] if findings.plans else ["No plan was given. Add one from cachenet solve to compare with its bound."]
    return Answer(f"{where}, {name} {effect}.", remarks, numbers)
