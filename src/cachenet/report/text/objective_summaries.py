"""What the summaries of fair, queue and counting plans add."""

from __future__ import annotations

from cachenet.model.plan import Plan
from cachenet.report.text.columns import columns, number, percent


def fair_lines(plan: Plan) -> list[str]:
    details = plan.details
    if "jain_index" not in details:
        return []
    rows = [("Cost saved", number(details["total_gain"]))]
    if "price_of_fairness" in details:
        rows.append(("Price of fairness", f"{percent(details['price_of_fairness'])} of the most that can be saved"))
    rows.append(("Jain's index", f"{details['jain_index']:.3f} (1 is equal gains for all)"))
    rows.append(("Without any gain", f"{details['parties_without_gain']:,} of {details['parties']:,} parties"))
    lines = columns(rows, left=2)
    if "utility_exponent" in details:
        lines.append(f"  Utilities are in units of 1e{details['utility_exponent']}.")
    worst = [("  " + entry["party"], number(entry["gain"]), number(entry["most"])) for entry in details["worst_off"]]
    return lines + (["", *columns([("Worst off", "gain", "possible"), *worst], indent=0)] if worst else [])


def queue_lines(plan: Plan) -> list[str]:
    rows = [
        ("  " + entry["queue"], f"{entry['load_before']:.3f}", f"{entry['load']:.3f}")
        for entry in plan.details.get("busiest_queues", ())
    ]
    lines = columns([("Highest loads", "before", "after"), *rows], indent=0) if rows else []
    if plan.objective.get("queue") == "md1":
        lines.append("md1 is the formula for one FIFO queue; for a network it is an approximation.")
    return lines


def counting_lines(plan: Plan) -> list[str]:
    if "queues" not in plan.details or plan.queue_rates is None:
        return []
    return [
        f"Queues: {plan.details['active_queues']:,} of {plan.details['queues']:,} carry traffic, and "
        f"{len(plan.queue_rates.rate):,} are served above the minimum rate.",
        "This cost approximates a real network of merging queues; simulate --queues measures one.",
    ]
