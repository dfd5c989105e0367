"""What each node keeps, fetches and purges, by name and with the most valuable first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cachenet.errors import InputError, note, quote
from cachenet.io.files import PathLike, as_path
from cachenet.io.previous import check_chunks, load_contents
from cachenet.io.topologies.repair import some
from cachenet.model.placement import Placement
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario

WHOLE_FILES = "a cache keeps a URL whole or not at all"


class Contents(NamedTuple):
    keep: list[str]
    fetch: list[str]
    purge: list[str]


def contents_by_node(scenario: Scenario, plan: Plan, previous: Plan | PathLike | None) -> list[Contents]:
    _check_whole(plan)
    placement = Placement.from_names(scenario, plan.placement, "plan")
    before = {} if previous is None else _held_before(previous)
    if gone := sorted(before.keys() - set(scenario.nodes.name)):
        note(f"the previous plan's nodes {some(gone)} are not in this scenario, so they get no files")
    hops, number = scenario.hops, {name: item for item, name in enumerate(scenario.items.name)}
    # The link cost that each copy saves, or would save, beside all the others.
    price = hops.per_hop(scenario.traffic) * scenario.links.cost[hops.hop_link]
    worth = hops.gradient(placement.on_slots(hops), price)
    contents = []
    for node, name in enumerate(scenario.nodes.name):
        new, old = placement.get(name, {}), before.get(name, {})
        slots = slice(hops.node_start[node], hops.node_start[node + 1])
        value = dict(zip(hops.slot_item[slots].tolist(), worth[slots].tolist(), strict=True))
        ranked = sorted({*new, *old}, key=lambda item: (-value.get(number.get(item), 0.0), item))
        keep = [item for item in ranked if item in new]
        purge = [item for item in ranked if item not in new and old[item]]
        contents.append(Contents(keep, [item for item in keep if old.get(item) != 1], purge))
    return contents


def _check_whole(plan: Plan) -> None:
    placement, nodes, items = plan.placement, plan.scenario.nodes, plan.scenario.items
    for at in np.flatnonzero(placement.share < 1)[:1]:
        raise InputError(
            f"the plan gives {quote(nodes.name[placement.node[at]])} a share of {placement.share[at]:.3g} of "
            f"{quote(items.name[placement.item[at]])}, but {WHOLE_FILES}; plan without --randomized, or with --whole"
        )
    for item in np.unique(placement.item).tolist():
        name, content = items.name[item], items.content_name[items.content[item]]
        if name.startswith(f"{content}#") or "#bytes=" in name:
            raise InputError(f"the plan holds chunks, such as {quote(name)}, but {WHOLE_FILES}; plan whole items")
    if plan.path_shares is not None or plan.queue_rates is not None:
        note("only the caches' contents are exported, not the plan's routes or service rates")
    if not plan.feasible:
        note("this plan is not feasible: it overloads a link or a queue")


def _held_before(previous: Plan | PathLike) -> dict[str, dict[str, Any]]:
    """`{node: {item: share}}`. Only names are read, since the catalog and the caches' sizes may have changed."""
    if isinstance(previous, Plan):
        check_chunks(previous.scenario.chunk_size, None, "previous")
        return dict(previous.placement)
    held = load_contents(as_path(previous, "previous"))
    if not all(isinstance(items, dict | list) for items in held.values()):
        raise InputError(f"{previous}: not a plan: each node must hold a list of items, or items with shares")
    return {
        node: items if isinstance(items, dict) else dict.fromkeys(map(str, items), 1) for node, items in held.items()
    }
