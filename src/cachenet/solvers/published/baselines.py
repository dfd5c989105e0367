"""Placements that ignore what other caches hold."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import owners, totals
from cachenet.kernels import group_by
from cachenet.model.placement import FIT_TOLERANCE, Placement
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.knapsack import best_contents
from cachenet.solvers.core.problem import Problem, Solution


def solve_popular(problem: Problem, control: Control) -> Solution:
    """Each cache takes the items most requested through it, as if it were the only cache."""
    hops = problem.hops
    passing = totals(hops.hop_slot, hops.per_hop(problem.scenario.traffic), len(hops.slot_item))
    return Solution(best_contents(problem, passing))


def solve_random(problem: Problem, control: Control) -> Solution:
    """Each cache takes items of the whole catalog at random, other than those that it serves."""
    scenario, keep = problem.scenario, problem.keep
    size, served = scenario.items.size, owners(scenario.items.server_start)
    server_start, by_server = group_by(scenario.items.server, len(scenario.nodes))
    smallest = size.min(initial=np.inf)
    nodes, items = keep.node.tolist(), keep.item.tolist()
    for node, room in enumerate(problem.caches.room * (1 + FIT_TOLERANCE)):
        present = set(served[by_server[server_start[node] : server_start[node + 1]]].tolist())
        present.update(keep.item[keep.node_start[node] : keep.node_start[node + 1]].tolist())
        draws = int(min(len(size), 2 * room / smallest + len(present) + 20))
        for item in control.rng.choice(len(size), draws, replace=False).tolist():
            if size[item] <= room and item not in present:
                nodes.append(node)
                items.append(item)
                room -= size[item]
    placement = Placement(scenario, np.array(nodes, np.int32), np.array(items, np.int32), np.ones(len(nodes)))
    return Solution(placement.on_slots(problem.hops), placement)
