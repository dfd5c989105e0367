"""Where requests are served, and what the links carry, under a placement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachenet.arrays import Floats, Ints, totals
from cachenet.kernels import kernel
from cachenet.model.placement import Placement
from cachenet.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Usage:
    hit_ratio: float  # the share of requests that a cache serves
    size_hit_ratio: float  # the same for traffic
    node_hits: Floats  # requests per unit time served by each node's cache
    link_flow: Floats
    link_flow_before: Floats  # with empty caches, on each row's first path


def measure_usage(scenario: Scenario, placement: Placement, routing: Floats | None) -> Usage:
    hops = scenario.hops if routing is None else scenario.candidate_hops
    share = np.ones(len(hops.path_id)) if routing is None else routing[hops.path_id]
    first = hops.path_id == scenario.paths.row_start[hops.path_row]
    rate, traffic = scenario.demand.rate, scenario.traffic
    slot_hits = np.zeros(len(hops.slot_item))
    flow, before = np.zeros(len(scenario.links)), np.zeros(len(scenario.links))
    _follow_responses(
        *(hops.path_start, hops.hop_slot, hops.hop_link, placement.on_slots(hops)),
        *(rate[hops.path_row], traffic[hops.path_row], share, first.astype(np.float64), slot_hits, flow, before),
    )
    return Usage(
        float(slot_hits.sum() / (rate.sum() or 1)),
        float((slot_hits * scenario.items.size[hops.slot_item]).sum() / (traffic.sum() or 1)),
        totals(hops.slot_node, slot_hits, len(scenario.nodes)),
        flow,
        before,
    )


@kernel
def _follow_responses(
    path_start: Ints, hop_slot: Ints, hop_link: Ints, held: Floats, rate: Floats, traffic: Floats,
    share: Floats, share_before: Floats, slot_hits: Floats, flow: Floats, before: Floats,
) -> None:  # fmt: skip
    for path in range(len(path_start) - 1):
        chance = share[path]
        for hop in range(path_start[path], path_start[path + 1]):
            slot_hits[hop_slot[hop]] += rate[path] * chance * held[hop_slot[hop]]
            chance *= 1.0 - held[hop_slot[hop]]
            flow[hop_link[hop]] += traffic[path] * chance
            before[hop_link[hop]] += traffic[path] * share_before[path]


def most_loaded(after: Floats, before: Floats) -> list[int]:
    """The few worth listing: the most loaded with the plan, then any that were so without it."""
    leaders = [*np.argsort(-after, kind="stable")[:4].tolist(), *np.argsort(-before, kind="stable")[:2].tolist()]
    return sorted(
        {at for at in leaders if after[at] > 0 or before[at] > 0}, key=lambda at: (-after[at], -before[at], at)
    )
