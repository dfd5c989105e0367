"""Randomized strategies: shares that are the plan itself, rather than a step towards whole items."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Floats
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem, Solution
from cachenet.solvers.core.projection import Iterate, move_shares
from cachenet.solvers.core.relaxation import relaxed_optimum

MOST_STEPS = 300


def solve_l_method(problem: Problem, control: Control) -> Solution:
    """The optimum of the concave relaxation, used as it is (Fair Caching Networks, section 5.2)."""
    return Solution(relaxed_optimum(problem, control))


def ascend(problem: Problem, shares: Floats, control: Control) -> Floats:
    """Projected gradient steps on the true objective, until they gain next to nothing."""
    hops, costs = problem.hops, problem.costs
    value, step_size = problem.value(shares), 0.3
    shadow_price, earlier = np.zeros(len(problem.caches.room)), value
    for step in range(1, MOST_STEPS):
        price = costs.minorant(hops.miss(shares)).price
        worth, most = problem.net(hops.gradient(shares, price)), hops.gradient(np.zeros(len(shares)), price)
        unit = np.divide(1.0, most, out=np.zeros(len(shares)), where=problem.caches.free & (most > 1e-280))
        while step_size > 1e-7 and not control.halt:
            moved = shares.copy()
            move_shares(problem, Iterate(moved, np.empty(len(shares)), shadow_price), worth, step_size * unit)
            moved = problem.within_room(moved)
            if (reached := problem.value(moved)) < value:
                shares, value, step_size = moved, reached, min(2 * step_size, 100.0)
                break
            step_size /= 3
        else:
            break
        if step % 10 == 0:
            if earlier - value < max(control.gap, 1e-7) / 20 * costs.search_scale(value):
                break
            earlier = value
    return shares
