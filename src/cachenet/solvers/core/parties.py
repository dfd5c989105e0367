"""A tighter bound where parties share no slot, as under per-item fairness.

Relax the caches' sizes with a shadow price each. Each party then picks its best whole copies alone, a small problem
that branch and bound solves. For any prices the total is a bound; subgradient steps look for the best.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.kernels import group_by, kernel
from cachenet.objectives.groups import Groups
from cachenet.solvers.core.best_response import Incidence, incidence
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.knapsack import best_contents, densest_first, most_worth
from cachenet.solvers.core.moves import State, add_marginals, commit, marginal, new_state, stage
from cachenet.solvers.core.problem import Incumbent
from cachenet.solvers.core.search import anneal, descend

MOST_HOPS = 1_000_000
STEPS = 300
PATIENCE = 8  # steps without a higher bound before the step size shrinks
QUICK, THOROUGH = 4, 400  # marginals per slot that a party may evaluate beyond its greedy choice
MOST_COPIES = 256  # of one party, in the search


def tighten_by_parties(best: Incumbent, control: Control) -> float:
    """Improve `best`, and return a bound."""
    problem = best.problem
    caches, hops = problem.caches, problem.hops
    if len(hops) > MOST_HOPS or not caches.free.any():
        return -np.inf
    parties = _Parties(best)
    shadow_price = parties.prices_around(best.held)
    shares, direction = best.held.copy(), np.zeros(len(shadow_price))
    peak, peak_price, step_size, idle = -np.inf, shadow_price, 1.0, 0
    steps = int(np.clip(3e7 / len(hops), 40, STEPS))
    for step in range(steps):
        if control.halt:
            return -np.inf
        control.tell(f"Pricing the items: step {step + 1} of {steps}")
        estimate, _, chosen = parties.choose(shadow_price, QUICK)
        idle += 1
        if estimate > peak:
            peak, peak_price, idle = estimate, shadow_price, 0
        elif idle % PATIENCE == 0:
            step_size *= 0.6
        shares += 4 / (step + 5) * (chosen - shares)
        excess = np.bincount(hops.slot_node, chosen * caches.size, len(shadow_price)) - caches.room
        direction = 0.5 * direction + np.where((shadow_price > 0) | (excess > 0), excess, 0.0)
        scaled = direction * (shadow_price + shadow_price.mean() + 1e-300) / np.maximum(caches.room, 1e-300)
        if (norm := dot(scaled, direction)) <= 0:
            break
        shadow_price = np.maximum(0.0, shadow_price + step_size * (best.value - peak) / norm * scaled)
    bound = parties.choose(peak_price, THOROUGH)[1]

    held = descend(problem, best_contents(problem, shares * caches.size), caches.free, 10)
    best.offer(held)
    slot_cost = peak_price * caches.size[caches.free].mean()
    for temperature, least_share in ((0.1, 0.01), (0.1, -1.0), (0.03, 1e-4)):
        if best.gap(bound) > control.gap and not control.halt:
            doubtful = (shares > least_share) | (held > 0)
            held = anneal(problem, held, doubtful, temperature * slot_cost, 4_000_000, control.rng)
            best.offer(held := descend(problem, held, caches.free, 10))
    return bound


class Members(NamedTuple):
    start: Ints  # offsets into `slots`, by party
    slots: Ints
    alone: Floats  # by slot: what it saves as its party's only copy
    least_cost: Floats  # by party


class _Parties:
    def __init__(self, best: Incumbent) -> None:
        self.problem = problem = best.problem
        hops, free = problem.hops, problem.caches.free
        self.table, self.groups = incidence(hops), problem.costs.groups(hops.miss(best.held))
        slot_party = np.empty(len(free), np.int32)
        slot_party[hops.hop_slot] = self.groups.group[0]
        start, order = group_by(slot_party[free], len(self.groups.base))
        least_cost = new_state(self.table, self.groups, problem.kept + free).cost
        self.members = Members(start, np.flatnonzero(free)[order], self._marginals(problem.kept), least_cost)

    def _marginals(self, held: Floats) -> Floats:
        worth = np.zeros(len(held))
        add_marginals(
            self.table, self.groups, new_state(self.table, self.groups, held), self.problem.caches.free, worth
        )
        return worth

    def prices_around(self, held: Floats) -> Floats:
        """Prices to start from. Where parties compete for a first copy, all nodes are about as dear as the dearest."""
        shadow_price = most_worth(self.problem, self.problem.net(self._marginals(held)))[1]
        starts = [np.maximum(shadow_price, share * shadow_price.max()) for share in (0, 0.1, 0.3, 0.6, 0.9, 1)]
        return max(starts, key=lambda start: self.choose(start, QUICK)[0])

    def choose(self, shadow_price: Floats, effort: int) -> tuple[float, float, Floats]:
        """At these shadow prices: the total for the copies found, a proven bound, and the copies."""
        caches = self.problem.caches
        state, chosen = new_state(self.table, self.groups, self.problem.kept), np.zeros(len(caches.size))
        start_cost = float(state.cost.sum()) + self.problem.holding_cost(self.problem.kept)
        room_worth = dot(shadow_price, caches.room)
        allowance = 1e-9 * (float(np.abs(state.cost).sum() + np.abs(self.members.least_cost).sum()) + room_worth)
        slot_cost = shadow_price[self.problem.hops.slot_node] * caches.size + caches.holding_price
        found, most = _choose(self.table, self.groups, state, self.members, slot_cost, effort, chosen)
        return start_cost - found - room_worth, start_cost - most - room_worth - allowance, chosen


@kernel
def _choose(
    table: Incidence, groups: Groups, state: State, members: Members, slot_cost: Floats, effort: int, chosen: Floats
) -> tuple[float, float]:
    """Each party's most profitable copies, depth first. Return the profit found, and the most that is possible.

    Savings only shrink as copies are added, so the surpluses at one level bound all that lies beneath it.
    """
    start, slots, alone, least_cost = members
    widest = 1
    for party in range(len(start) - 1):
        widest = max(widest, start[party + 1] - start[party])
    deepest = min(widest, MOST_COPIES) + 1
    candidate, surplus = np.empty((deepest, widest), np.int64), np.empty(widest)
    gain = np.empty((deepest, widest))
    count, position, taken = np.empty(deepest, np.int64), np.empty(deepest, np.int64), np.empty(deepest, np.int64)
    profit, rest, best_copies = np.empty(deepest), np.empty(deepest), np.empty(deepest, np.int64)
    by_slot = np.empty(len(slot_cost))
    found_total, most_total = 0.0, 0.0
    for party in range(len(start) - 1):
        offered = slots[start[party] : start[party + 1]]
        budget, is_diving = effort * len(offered), True
        best, best_count, most, cheapest = 0.0, 0, 0.0, np.inf
        depth, profit[0], is_new = 0, 0.0, True
        while depth >= 0:
            if is_new:
                kept, rest[depth], position[depth], is_new = 0, 0.0, 0, False
                for slot in offered:
                    saving = marginal(table, groups, state, slot) if depth else alone[slot]
                    if saving > slot_cost[slot]:
                        candidate[depth, kept], surplus[kept] = slot, saving - slot_cost[slot]
                        by_slot[slot], cheapest = surplus[kept], min(cheapest, slot_cost[slot])
                        kept += 1
                ranked = densest_first(candidate[depth, :kept], surplus)
                for at in range(kept):
                    candidate[depth, at], gain[depth, at] = ranked[at], by_slot[ranked[at]]
                    rest[depth] += gain[depth, at]
                count[depth] = kept
            at = position[depth]
            if at == count[depth] or profit[depth] + rest[depth] <= best:
                depth, is_diving = depth - 1, False
                if depth >= 0:
                    stage(table, groups, state, taken[depth])
                    commit(table, groups, state, taken[depth : depth + 1])
                continue
            taken[depth], position[depth] = candidate[depth, at], at + 1
            rest[depth] -= gain[depth, at]
            reached = profit[depth] + gain[depth, at]
            if reached > best:
                best, best_count = reached, depth + 1
                for level in range(best_count):
                    best_copies[level] = taken[level]
            headroom = state.cost[party] - least_cost[party] - gain[depth, at] - slot_cost[taken[depth]]
            upper = reached + min(rest[depth], headroom - cheapest)
            if upper <= best:
                continue
            if depth + 1 == deepest or (budget <= 0 and not is_diving):
                most = max(most, upper)
                continue
            stage(table, groups, state, taken[depth])
            commit(table, groups, state, taken[depth : depth + 1])
            offered = candidate[depth, at + 1 : count[depth]]
            budget -= 0 if is_diving else len(offered) + 2
            depth, is_new = depth + 1, True
            profit[depth] = reached
        for level in range(best_count):
            chosen[best_copies[level]] = 1.0
        found_total, most_total = found_total + best, most_total + max(best, most)
    return found_total, most_total
