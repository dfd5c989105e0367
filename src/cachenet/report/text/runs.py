"""Runs as text: one table of policies, beside the best static plan."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from cachenet.model.plan import Plan
from cachenet.objectives.catalog import described
from cachenet.report.scores import is_trace, score
from cachenet.simulation.che import Estimate
from cachenet.simulation.policies.catalog import POLICIES
from cachenet.simulation.run import Run
from cachenet.text import columns, number, percent, rounded_bound
from cachenet.units import Units, spell_bytes, spell_duration

BEST = "best static plan"
MOST_LISTED = 5

Form = Callable[[float], str]


class _Units:
    """How to write a run's figures, in the units that its scenario records."""

    def __init__(self, run: Run) -> None:
        self.in_bytes, self.in_seconds = units = Units.of(run.units)
        self.is_traffic = self.in_bytes and self.in_seconds and (run.objective or {}).get("cost_per") != "request"
        self.time: Form = spell_duration if self.in_seconds else number
        self.load: Form = units.traffic
        self.cost: Form = spell_bytes if self.is_traffic else number
        self.gain: Form = units.traffic if self.is_traffic else number


def run_summary(
    runs: Sequence[Run], best: tuple[Plan, Run] | None = None, estimates: Mapping[str, Estimate] | None = None
) -> str:
    """Describe runs on the same requests, the best first.

    `best` is the plan that `solve` certified for them, with its own run. `estimates` are Che's, by a run's label.
    """
    is_new = best is not None and not any(run.policy == "plan" and _same(run, best[1]) for run in runs)
    rows = [*runs, *([replace(best[1], label=BEST)] if best and is_new else [])]
    if all(run.objective == runs[0].objective for run in rows):
        rows.sort(key=lambda run: -score(run.label, run).merit)
    first = runs[0]
    lines = [*_heading(first), "", *_policies(rows, best[1] if best else None, estimates or {})]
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
    remarks = [*_ceilings(runs), *_foresight(runs), *(_certificate(*best) if best else [])]
    return "\n".join(lines + ([""] if remarks else []) + remarks)


def _same(run: Run, other: Run) -> bool:
    return (run.gain, run.cache_hits, run.value) == (other.gain, other.cache_hits, other.value)


def _heading(run: Run) -> list[str]:
    units = _Units(run)
    within = " in " if units.in_seconds else " in a time of "
    span = "" if run.time is None else within + units.time(run.time - (run.warmup or 0))
    span += f", after a warm-up of {units.time(run.warmup)}" if run.warmup else ""
    gain = f"the cost saved per {'second' if units.in_seconds else 'unit time'}"
    gain = "the traffic saved, times each link's cost" if units.is_traffic else gain
    return [
        f"{run.requests:,} requests{span}. ± is a 95% interval.",
        f"Saved is the share of link cost, net of fetches. Gain is {gain}, before them.",
    ]


def _spread(run: Run, name: str, form: Form = number) -> str:
    value, width = getattr(run, name), run.intervals.get(name)
    if value is None:
        return "-"
    return form(value) if width is None else f"{form(value)} ± {form(float(f'{width:.2g}'))}"


def _policies(rows: Sequence[Run], best: Run | None, estimates: Mapping[str, Estimate]) -> list[str]:
    units = _Units(rows[0])
    table = {"policy": [run.label for run in rows], "saved": [_spread(run, "saving", percent) for run in rows]}
    if best is not None and (most := best.gain - best.fetch_cost) > 0 and described(best.objective).is_link_cost:
        table["of best"] = [percent((run.gain - run.fetch_cost) / most) for run in rows]
    table["gain"] = [_spread(run, "gain", units.gain) for run in rows]
    if rows[0].expected_gain is not None:
        table["expected gain"] = [_spread(run, "expected_gain", units.gain) for run in rows]
    table["mean cost"] = [_spread(run, "mean_cost", units.cost) for run in rows]
    table["hit ratio"] = [_spread(run, "hit_ratio", percent) for run in rows]
    if any(run.hit_ratio != run.size_hit_ratio for run in rows):
        table["by size"] = [_spread(run, "size_hit_ratio", percent) for run in rows]
    lines = [list(table)]
    for run, cells in zip(rows, zip(*table.values(), strict=True), strict=True):
        lines.append(list(cells))
        if che := estimates.get(run.label):
            said = {
                "policy": "  Che's approximation",
                "saved": percent(che.saving),
                "hit ratio": percent(che.hit_ratio),
            }
            lines.append([said.get(name, "") for name in table])
    return columns(lines)


def _fairness(rows: Sequence[Run]) -> list[str]:
    table = [(run.label, _spread(run, "utility"), _spread(run, "long_run_utility")) for run in rows]
    return columns([("policy", "utility", "of the long-run gains"), *table])


def _queues(rows: Sequence[Run]) -> list[str]:
    objective = rows[0].objective or {}
    measure = f"moment {objective['moment']} of the size" if "moment" in objective else objective.get("metric")
    way = {"sharing": " with processor sharing", "lifo": ", last in first out"}.get(rows[0].discipline or "", "")
    way += ", delays in seconds" if _Units(rows[0]).in_seconds else ""
    table = [["policy", "measured", "formula", "mean delay", "50%", "90%", "99%", "99.9%"]]
    for run in rows:
        label = run.label + (f", {run.service_rates} rates" if run.service_rates else "")
        formula = number(run.formula) + ("*" if run.formula is not None and not run.formula_is_exact else "")
        delays = [number((run.delay or {}).get(key)) for key in ("mean", "p50", "p90", "p99", "p999")]
        table.append([label, _spread(run, "value") if run.stable else "unstable", formula, *delays])
    lines = [f"Queues: {objective.get('queue')}{way}, {measure}", *columns(table)]
    if any(cells[2].endswith("*") for cells in table):
        lines.append("  * The formula only approximates this network.")
    return lines


def _overhead(rows: Sequence[Run]) -> list[str]:
    units = _Units(rows[0])
    table = [
        (
            run.label,
            f"{run.control_messages:,}",
            f"{run.control_hops:,}",
            f"{run.fetches:,}",
            units.gain(run.fetch_cost),
        )
        for run in rows
    ]
    cost = "fetch cost" if units.is_traffic else "fetch cost per unit time"
    return columns([("policy", "control messages", "their hops", "fetches", cost), *table])


def _busiest(run: Run) -> list[str]:
    lines, widths = [], run.intervals.get("cache_hits", {})
    if nodes := sorted(run.cache_hits, key=lambda node: -run.cache_hits[node])[:MOST_LISTED]:
        table = [(node, f"{run.cache_hits[node]:,}", f"± {widths.get(node, 0):,.0f}") for node in nodes]
        lines += ["", "Caches with the most hits", *columns([*table, ("(servers)", f"{run.server_hits:,}", "")])]
    if links := sorted(run.link_load, key=lambda link: -link["load"])[:MOST_LISTED]:
        loads = [
            (
                f"{link['source']} -> {link['target']}",
                *(_Units(run).load(link[key]) for key in ("load", "ci95", "before")),
            )
            for link in links
        ]
        lines += ["", "Busiest links", *columns([("link", "load", "±", "with no caches"), *loads])]
    return lines


def _ceilings(runs: Sequence[Run]) -> list[str]:
    lines = []
    if empty := [run for run in runs if run.best_hit_ratio is not None and run.policy != "plan"]:
        lines.append(
            f"Caches on the requests' paths that start empty cannot hit more than {percent(empty[0].best_hit_ratio)} "
            "of these requests, since a first request must miss."
        )
    for run in runs:
        if run.best_hit_ratio is not None and run.policy == "plan":
            lines.append(
                f"Caches that start with your plan's contents cannot hit more than {percent(run.best_hit_ratio)}, "
                "since only those items can be hit at their first request."
            )
    return lines


def _foresight(runs: Sequence[Run]) -> list[str]:
    names = dict.fromkeys(run.policy for run in runs if getattr(POLICIES.get(run.policy), "is_clairvoyant", False))
    return [
        f"{name} knows the future, so no cache can run it. In a network, or with unequal sizes, it is no bound either."
        for name in names
    ]


def _certificate(plan: Plan, run: Run) -> list[str]:
    if plan.value is None or plan.bound is None:
        return []
    if described(plan.objective).measure == "gain" and plan.baseline is not None:
        units, most = _Units(run), plan.baseline - plan.bound
        reached, full = (run.gain, run.gain + (run.cost or 0)) if is_trace(run) else (plan.gain or 0, plan.baseline)
        limit = units.gain(_rounded_up(most)) if units.is_traffic else rounded_bound(most, up=True)
        share = f", or saves more than {percent(min(math.ceil(most / full * 1e3 - 1e-9) / 1e3, 1))}" if full else ""
        claim = f"gains {units.gain(reached)}; no static plan gains more than {limit}{share}"
    else:
        side, limit = "above" if plan.is_utility else "below", rounded_bound(plan.bound, up=plan.is_utility)
        claim = f"has the {plan.objective['name']} value {number(plan.value)}; no static plan is {side} {limit}"
    basis = (
        "which has hindsight of the measured requests and starts full" if is_trace(run) else "at the scenario's rates"
    )
    return [f"The {BEST}, {basis}, {claim}."]


def _rounded_up(value: float) -> float:
    """To the three digits of a size, so that a bound stays one."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2) if value > 0 else 1.0
    return math.ceil(value / unit) * unit
