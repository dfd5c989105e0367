"""Runs as text: one table of policies, beside the best static plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from cachenet.model.plan import Plan
from cachenet.objectives.catalog import described
from cachenet.simulation.run import Run
from cachenet.text import columns, number, percent

BEST = "best static plan"
MOST_LISTED = 5


def run_summary(runs: Sequence[Run], best: tuple[Plan, Run] | None = None) -> str:
    """Describe runs on the same requests. `best` is the plan that `solve` certified for them, with its own run."""
    is_new = best is not None and not any(run.policy == "plan" and _same(run, best[1]) for run in runs)
    rows = [*runs, *([replace(best[1], label=BEST)] if best and is_new else [])]
    first = runs[0]
    lines = [_heading(first), "", *_policies(rows, best[1] if best else None)]
    if first.long_run_utility is not None:
        lines += ["", "Fairness", *_fairness(rows)]
    if first.stable is None and first.value is not None:
        values = [("policy", "mean over time"), *((run.label, _spread(run, "value")) for run in rows)]
        lines += ["", described(first.objective).value_name, *columns(values)]
    if first.stable is not None:
        lines += ["", *_queues(rows)]
    if overhead := [run for run in rows if run.control_messages or run.fetches]:
        lines += ["", "Overhead, which the gain leaves out", *_overhead(overhead)]
    if len(rows) == 1:
        lines += _busiest(first)
    remarks = [*_ceilings(runs), *(_certificate(*best) if best else [])]
    return "\n".join(lines + ([""] if remarks else []) + remarks)


def _same(run: Run, other: Run) -> bool:
    return (run.gain, run.cache_hits, run.value) == (other.gain, other.cache_hits, other.value)


def _heading(run: Run) -> str:
    span = "" if run.time is None else f" in a time of {number(run.time - (run.warmup or 0))}"
    span += f", after a warm-up of {number(run.warmup)}" if run.warmup else ""
    return f"{run.requests:,} requests{span}. Gain is the cost saved per unit time; ± is a 95% interval."


def _spread(run: Run, name: str, form: Callable[[float | None], str] = number) -> str:
    value, width = getattr(run, name), run.intervals.get(name)
    if value is None or width is None:
        return form(value)
    return f"{form(value)} ± {form(float(f'{width:.2g}'))}"


def _policies(rows: Sequence[Run], best: Run | None) -> list[str]:
    table = [["policy", "gain", "expected gain", "mean cost", "hit ratio", "by size"]]
    for run in rows:
        costs = [_spread(run, name) for name in ("gain", "expected_gain", "mean_cost")]
        table.append([run.label, *costs, _spread(run, "hit_ratio", percent), _spread(run, "size_hit_ratio", percent)])
    if rows[0].expected_gain is None:
        table = [cells[:2] + cells[3:] for cells in table]
    if all(run.hit_ratio == run.size_hit_ratio for run in rows):
        table = [cells[:-1] for cells in table]
    if best is not None and best.gain > 0 and described(best.objective).is_link_cost:
        for cells, share in zip(table, ["of best", *(percent(run.gain / best.gain) for run in rows)], strict=True):
            cells.insert(2, share)
    return columns(table)


def _fairness(rows: Sequence[Run]) -> list[str]:
    table = [(run.label, _spread(run, "utility"), _spread(run, "long_run_utility")) for run in rows]
    return columns([("policy", "utility", "of the long-run gains"), *table])


def _queues(rows: Sequence[Run]) -> list[str]:
    objective = rows[0].objective or {}
    measure = f"moment {objective['moment']} of the size" if "moment" in objective else objective.get("metric")
    sharing = " with processor sharing" if rows[0].discipline == "sharing" else ""
    table = [["policy", "measured", "formula", "mean delay", "50%", "90%", "99%", "99.9%"]]
    for run in rows:
        label = run.label + (f", {run.service_rates} rates" if run.service_rates else "")
        formula = number(run.formula) + ("*" if run.formula is not None and not run.formula_is_exact else "")
        delays = [number((run.delay or {}).get(key)) for key in ("mean", "p50", "p90", "p99", "p999")]
        table.append([label, _spread(run, "value") if run.stable else "unstable", formula, *delays])
    lines = [f"Queues: {objective.get('queue')}{sharing}, {measure}", *columns(table)]
    if any(cells[2].endswith("*") for cells in table):
        lines.append("  * The formula only approximates this network.")
    return lines


def _overhead(rows: Sequence[Run]) -> list[str]:
    table = [
        (run.label, f"{run.control_messages:,}", f"{run.control_hops:,}", f"{run.fetches:,}", number(run.fetch_cost))
        for run in rows
    ]
    return columns([("policy", "control messages", "their hops", "fetches", "fetch cost per unit time"), *table])


def _busiest(run: Run) -> list[str]:
    lines, widths = [], run.intervals.get("cache_hits", {})
    if nodes := sorted(run.cache_hits, key=lambda node: -run.cache_hits[node])[:MOST_LISTED]:
        table = [(node, f"{run.cache_hits[node]:,}", f"± {widths.get(node, 0):,.0f}") for node in nodes]
        lines += ["", "Caches with the most hits", *columns([*table, ("(servers)", f"{run.server_hits:,}", "")])]
    if links := sorted(run.link_load, key=lambda link: -link["load"])[:MOST_LISTED]:
        loads = [
            (f"{link['source']} -> {link['target']}", *(number(link[key]) for key in ("load", "ci95", "before")))
            for link in links
        ]
        lines += ["", "Busiest links", *columns([("link", "load", "±", "with no caches"), *loads])]
    return lines


def _ceilings(runs: Sequence[Run]) -> list[str]:
    lines = []
    if empty := [run for run in runs if run.best_hit_ratio is not None and run.policy != "plan"]:
        lines.append(
            f"Caches that start empty cannot hit more than {percent(empty[0].best_hit_ratio)} of this trace, "
            "since a first request must miss."
        )
    for run in runs:
        if run.best_hit_ratio is not None and run.policy == "plan":
            lines.append(
                f"Caches that start with your plan's contents cannot hit more than {percent(run.best_hit_ratio)}, "
                "since only those items can be hit at their first request."
            )
    return lines


def _certificate(plan: Plan, run: Run) -> list[str]:
    if plan.value is None or plan.bound is None:
        return []
    name = plan.objective["name"]
    if described(plan.objective).measure == "gain" and plan.baseline is not None:
        reached, most = number(plan.baseline - plan.value), number(plan.baseline - plan.bound)
        claim = f"gains {reached}; no static plan gains more than {most}"
    else:
        side = "above" if plan.is_utility else "below"
        claim = f"has the {name} value {number(plan.value)}; no static plan is {side} {number(plan.bound)}"
    hindsight = (
        ", at the scenario's rates,"
        if run.best_hit_ratio is None
        else ", which has hindsight and starts with the right items,"
    )
    return [f"The {BEST}{hindsight} {claim}."]
