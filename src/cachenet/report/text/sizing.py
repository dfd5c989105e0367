"""A sizing in a few lines of plain text."""

from __future__ import annotations

import numpy as np

from cachenet.model.plan import Plan
from cachenet.objectives.catalog import described
from cachenet.operations.sizing.result import MOST_OF_IT, Sizing
from cachenet.report.text.costs import cost_form, cost_remark
from cachenet.text import columns, number, percent, rounded_bound, rounded_gap

LISTED = 50  # nodes
WAYS = {
    "present": "the present caches",
    "equal": "equal shares",
    "proportional": "in proportion to traffic",
    "chosen": "the chosen caches",
}


def sizing_summary(sizing: Sizing) -> str:
    blocks = [_heading(sizing), _caches(sizing), _ways(sizing), _proof(sizing.plan), _curve(sizing), _held_out(sizing)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _heading(sizing: Sizing) -> list[str]:
    terms, spell = sizing.plan.details["storage"], sizing.scenario.spell_size
    parts = [] if terms["budget"] is None else [f"a budget of {spell(terms['budget'])}"]
    parts += [] if terms["price"] is None else [f"a price of {terms['price']:g} a unit"]
    parts += [] if terms["step"] is None else [f"steps of {spell(terms['step'])}"]
    parts += [] if terms["max_sites"] is None else [f"at most {terms['max_sites']:,} sites"]
    lines = [
        f"Scenario: {sizing.scenario.describe()}",
        f"Sized for {sizing.plan.objective['name']}, with {', '.join(parts)}",
    ]
    if not np.isclose(terms["spent"], sizing.scenario.nodes.cache.sum()):
        lines.append(f"At their nodes' storage prices, the caches count as {spell(terms['spent'])}.")
    return lines


def _caches(sizing: Sizing) -> list[str]:
    before, after, spell = sizing.before.nodes.cache, sizing.scenario.nodes.cache, sizing.scenario.spell_size
    order = np.lexsort((-before, -after))[: np.count_nonzero(before + after)]
    rows = [(sizing.scenario.nodes.name[node], before[node], after[node]) for node in order[:LISTED]]
    if len(rest := order[LISTED:]):
        rows.append((f"{len(rest):,} more nodes", before[rest].sum(), after[rest].sum()))
    rows.append(("In all", before.sum(), after.sum()))
    cells = (("  " + name, spell(old) if old else "0", spell(new) if new else "0") for name, old, new in rows)
    return columns([("Cache", "before", "after"), *cells], indent=0)


def _ways(sizing: Sizing) -> list[str]:
    chosen = sizing.plan
    rows = [
        ("With the best contents for", "storage", described(chosen.objective).value_name.lower(), _gain_name(chosen))
    ]
    for way, plan in (sizing.rivals | {"chosen": chosen}).items():
        if plan is None:
            rows.append(("  " + WAYS[way], "-", "no feasible plan", "-"))
        else:
            total = plan.scenario.spell_size(plan.scenario.nodes.cache.sum())
            rows.append(("  " + WAYS[way], total, _value(chosen, plan.value), _gain(chosen, plan.value)))
    return columns(rows, indent=0) + cost_remark(chosen)


def _value(plan: Plan, value: float | None) -> str:
    return "-" if value is None else cost_form(plan)(value)


def _gain_name(plan: Plan) -> str:
    return "gain" if plan.saving is None else "saving"


def _gain(plan: Plan, value: float | None) -> str:
    if value is None or plan.baseline is None:
        return "-"
    return number(abs(value - plan.baseline)) if plan.saving is None else percent(1 - value / plan.baseline)


def _proof(plan: Plan) -> list[str]:
    terms, lines = plan.details["storage"], []
    bound, gap, measure = plan.bound, plan.gap, "a utility" if plan.is_utility else "a cost"
    if terms["total_value"] is not None:
        bound, gap, measure = terms["total_bound"], terms["total_gap"], "a total"
        lines.append(
            f"The storage costs {_value(plan, terms['storage_cost'])}, "
            f"for a total of {_value(plan, terms['total_value'])}."
        )
    if bound is None or gap is None:
        return lines
    if gap < 1e-6 and not plan.is_utility:
        return [*lines, "Proof: these sizes are optimal. No others on these terms do better."]
    limit = rounded_bound(bound, up=plan.is_utility, form=cost_form(plan))
    beyond = f"{'above' if plan.is_utility else 'below'} {limit}"
    lines.append(f"Proof: gap {rounded_gap(gap)}. No sizes on these terms reach {measure} {beyond}.")
    lines += described(plan.objective).remarks(plan) if terms["price"] is None else []
    if plan.stopped == "stalled":
        is_lumpy = terms["step"] is not None or terms["max_sites"] is not None
        lines.append("The search stalled at this gap" + (", which steps and sites can widen." if is_lumpy else "."))
    elif plan.stopped != "gap":
        lines.append(f"The search ended early: {plan.stopped}.")
    return lines


def _curve(sizing: Sizing) -> list[str]:
    if (curve := sizing.curve) is None:
        return []
    plan, spell = sizing.plan, sizing.scenario.spell_size
    points = [*((spell(total), value) for total, value in curve.points if total), ("unlimited", curve.unlimited)]
    rows = [("  " + total, _value(plan, value), _gain(plan, value)) for total, value in points]
    why = f"That brings {MOST_OF_IT:.0%} of what unlimited storage would."
    why = "Beyond that it costs more than it gains." if plan.details["storage"]["budget"] is None else why
    heading = ("Other budgets", described(plan.objective).value_name.lower(), _gain_name(plan))
    return [*columns([heading, *rows], indent=0), f"More storage stops paying at about {spell(curve.enough)}. {why}"]


def _held_out(sizing: Sizing) -> list[str]:
    if (held_out := sizing.held_out) is None:
        return []
    policies = list(held_out.savings["chosen"])
    rows = [["  " + WAYS[way], *map(percent, savings.values())] for way, savings in held_out.savings.items()]
    return [
        "The figures above flatter the sizes, which were fitted to that very demand. As a test, the caches were also",
        f"sized on the first {1 - held_out.test:.0%} of the requests alone, and run on the rest:",
        *columns([["Link cost saved by", *policies], *rows], indent=0),
        f"Of LRU, greedy and the strongest eviction rules, {policies[-1]} did best in the chosen caches.",
    ]
