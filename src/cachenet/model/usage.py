"""Where requests are served, and what the links carry, under a placement."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, dot, totals
from cachenet.kernels import in_blocks, kernel
from cachenet.model.placement import Placement
from cachenet.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Usage:
    hit_ratio: float  # the share of requests that a cache serves
    size_hit_ratio: float  # the same for traffic
    node_hits: Floats  # requests per unit time served by each node's cache
    link_flow: Floats
    link_flow_before: Floats  # with empty caches, on each row's first path


class Responses(NamedTuple):
    """By path, and by hop where the name says so."""

    path_start: Ints
    hop_slot: Ints
    hop_link: Ints
    rate: Floats
    size: Floats
    share: Floats
    is_first: Bools  # of its row


def measure_usage(scenario: Scenario, placement: Placement, routing: Floats | None) -> Usage:
    hops = scenario.hops if routing is None else scenario.candidate_hops
    demand, links, row = scenario.demand, scenario.links, hops.path_row
    share = np.ones(len(row)) if routing is None else routing[hops.path_id]
    is_first = np.ones(len(row), np.bool_) if routing is None else hops.path_id == scenario.paths.row_start[row]
    size = np.repeat(scenario.items.size, np.diff(hops.item_start))
    responses = Responses(hops.path_start, hops.hop_slot, hops.hop_link, demand.rate[row], size, share, is_first)
    parts = in_blocks(_follow_responses, hops.path_blocks, responses, placement.on_slots(hops), len(links))
    hits, size_hits, flow, before = sum(parts, np.zeros((len(links), 4))).T.copy()
    return Usage(
        float(hits.sum() / (demand.rate.sum() or 1)),
        float(size_hits.sum() / (dot(responses.rate * is_first, size) or 1)),
        totals(links.target, hits, len(scenario.nodes)),
        flow,
        before,
    )


@kernel
def _follow_responses(first: int, last: int, responses: Responses, held: Floats, links: int) -> Floats:
    """By link: the requests and the traffic that hit at its target, its flow, and its flow with empty caches."""
    path_start, hop_slot, hop_link, rate, size, share, is_first = responses
    sums = np.zeros((links, 4))
    for path in range(first, last):
        chance, traffic = share[path], rate[path] * size[path]
        for hop in range(np.uint64(path_start[path]), np.uint64(path_start[path + 1])):
            link, here = np.uint32(hop_link[hop]), held[np.uint32(hop_slot[hop])]
            sums[link, 0] += rate[path] * chance * here
            sums[link, 1] += traffic * chance * here
            chance *= 1.0 - here
            sums[link, 2] += traffic * chance
            sums[link, 3] += traffic * is_first[path]
    return sums


def most_loaded(after: Floats, before: Floats) -> list[int]:
    """The few worth listing: the most loaded with the plan, then any that were so without it."""
    leaders = [*np.argsort(-after, kind="stable")[:4].tolist(), *np.argsort(-before, kind="stable")[:2].tolist()]
    return sorted(
        {at for at in leaders if after[at] > 0 or before[at] > 0}, key=lambda at: (-after[at], -before[at], at)
    )
