"""What a re-plan changes, in a plan's summary."""

from __future__ import annotations

from cachenet.model.plan import Plan
from cachenet.report.text.costs import cost_form
from cachenet.text import columns, rounded_bound, rounded_gap


def change_lines(plan: Plan) -> list[str]:
    if (changes := plan.details.get("changes")) is None:
        return []
    size, cap, spell = plan.scenario.units.size, changes["max_change"], cost_form(plan)
    horizon, value = plan.scenario.units.span(changes["horizon"]), changes["priced_value"]

    def copies(by_node: dict[str, list[str]], total: float) -> str:
        return f"{sum(map(len, by_node.values())):,} copies in {len(by_node):,} caches, of size {size(total)}"

    rows = [
        ("Added", copies(changes["added"], changes["added_size"]) + ("" if cap is None else f" (at most {size(cap)})")),
        ("Dropped", copies(changes["dropped"], changes["dropped_size"])),
        ("Unchanged", f"{changes['unchanged']:,} copies"),
        ("Utility net of fills" if plan.is_utility else "Cost with fills", "-" if value is None else spell(value)),
    ]
    lines = [f"Changes from the previous plan, with fills spread over {horizon}", *columns(rows, left=2)]
    if (bound := changes["priced_bound"]) is not None and (gap := changes["priced_gap"]) is not None:
        rivals = "no plan" if cap is None else "no plan within the cap"
        beats = "has a utility above" if plan.is_utility else "costs less than"
        proof = f"gap {rounded_gap(gap)}: {rivals} {beats} {rounded_bound(bound, up=plan.is_utility, form=spell)}"
        # Where gains are large, a utility's gap is tiny for any plan.
        verdict = "this plan is optimal" if gap < 1e-6 and not plan.is_utility else proof
        lines.append(f"Counting fills, {verdict}. The gap above ignores them.")
    return lines
