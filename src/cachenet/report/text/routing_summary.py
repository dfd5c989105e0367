"""What the summary of a routing plan adds."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import owners
from cachenet.model.plan import Plan
from cachenet.report.text.columns import columns, number

LISTED = 5


def routing_lines(plan: Plan) -> list[str]:
    details, rows = plan.details, [("Routes", _routes(plan))]
    if "gain" in details:
        overflows = (
            "unbounded" if details[key] is None else number(details[key]) for key in ("mean_overflow", "max_overflow")
        )
        rows.append(("The paper's gain", number(details["gain"])))
        rows.append(("Overflow per bandwidth", "mean (InF) {}, largest (MaxInF) {}".format(*overflows)))
    if "history" in details:
        rows.append(("Iterations", f"{len(details['history']['cost']):,} ({plan.stopped})"))
    lines = columns(rows, left=2)
    if plan.baseline is None and plan.value is not None:
        lines.append("With empty caches and each row on its first path, some link is over its bandwidth.")
    if worth := details.get("link_worth", [])[:LISTED]:
        table = ((f"{link['source']} -> {link['target']}", number(link["worth"])) for link in worth)
        lines += ["", "One more unit of bandwidth is worth most on", *columns(table)]
    return lines


def _routes(plan: Plan) -> str:
    if plan.path_shares is None:
        return "each row's first path"
    paths = plan.scenario.paths
    split = np.count_nonzero(np.bincount(owners(paths.row_start)[plan.path_shares > 0]) > 1)
    moved = np.count_nonzero(plan.path_shares[paths.row_start[:-1]] < 1)
    return f"{len(paths):,} candidate paths; rows off their first: {moved:,}; rows split: {split:,}"
