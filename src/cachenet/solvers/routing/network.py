"""A routing problem as the methods see it, and a placement with its routes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from cachenet.arrays import Floats, Ints, owners, totals
from cachenet.kernels import in_blocks, kernel
from cachenet.objectives.routing.costs import RoutingCosts, link_record
from cachenet.solvers.core.problem import Problem, Solution

PENALTY = 1e3  # overflowing a link by all its bandwidth is this many times worse than the dearest use of any link
NOISE = 1e-8  # an overflow up to this share of a link's bandwidth is rounding error
MOST_LOAD = 1e9  # bandwidths; HiGHS cannot take much larger entries, so heavier loads count as this
# Settings for HiGHS that keep its errors below NOISE.
PRECISE = {"primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}


class Routes(NamedTuple):
    """The rows' candidate paths, with a price on each hop."""

    row_start: Ints  # offsets of paths, by row
    path_row: Ints
    path_start: Ints
    hop_slot: Ints
    hop_link: Ints
    price: Floats


@dataclass(frozen=True, eq=False)
class Routed:
    held: Floats  # by slot
    shares: Floats  # by path of the hop table
    value: float
    flow: Floats  # by link
    excess: float  # the sum of the links' overflows, each as a share of its bandwidth

    def beats(self, other: Routed, margin: float = 0.0) -> bool:
        """Less overflow counts first, and then less cost, by more than the share `margin`."""
        if abs(self.excess - other.excess) > max(margin, 1e-9) * other.excess:
            return self.excess < other.excess
        return self.value < other.value * (1 - margin)


class Network:
    """Rows and paths here are in the hop table's order, which is by item."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.costs, self.hops = problem, cast(RoutingCosts, problem.costs), problem.hops
        costs, hops = self.costs, self.hops
        first_paths = np.flatnonzero(costs.first_paths[hops.path_id])
        self.row_start = np.append(first_paths, len(hops.path_id))  # offsets of paths, by row
        self.path_row, self._path_hops = owners(self.row_start), np.diff(hops.path_start)
        self.traffic = problem.scenario.traffic[hops.path_row[first_paths]]
        offered = totals(hops.hop_link, costs.hop_traffic, len(costs.bandwidth))
        self.is_limited = offered > costs.bandwidth  # the other links cannot overflow
        self.bandwidth = np.where(self.is_limited, costs.bandwidth, 0.0)
        # What a link's overflow is measured against. A closed link has no bandwidth to serve as that.
        least = self.traffic[self.traffic > 0].min(initial=np.inf)
        self.scale = np.where(self.bandwidth > 0, self.bandwidth, least if np.isfinite(least) else 1.0)
        path_cost = self.path_costs(np.zeros(len(hops.slot_item)), costs.price)
        path_traffic = self.traffic[self.path_row]
        self.unit_cost = float(path_cost.sum() / path_traffic.sum()) if path_cost.any() else 1.0  # of a typical path
        dearest = (path_cost / np.where(path_traffic > 0, path_traffic, np.inf)).max(initial=self.unit_cost)
        self.penalty = PENALTY * dearest * max(self.scale[self.is_limited].max(initial=0), self.traffic.max(initial=0))

    def fits(self, plan: Routed) -> bool:
        return not self.costs.is_over(plan.flow).any()

    def priced(self, link_price: Floats) -> Floats:
        """By hop: its cost, with its traffic charged at its link's price."""
        return self.costs.price + self.costs.hop_traffic * link_price[self.hops.hop_link]

    def routes(self, price: Floats) -> Routes:
        hops = self.hops
        return Routes(self.row_start, self.path_row, hops.path_start, hops.hop_slot, hops.hop_link, price)

    def per_hop(self, by_path: Floats) -> Floats:
        return np.repeat(by_path, self._path_hops)

    def path_costs(self, held: Floats, price: Floats) -> Floats:
        """By path: what it would cost to send all its row's requests along it."""
        hops, cost = self.hops, np.empty(len(self.hops.path_id))
        in_blocks(_path_costs, hops.path_blocks, hops.path_start, hops.hop_slot, held, price, cost)
        return cost

    def cheapest(self, path_cost: Floats) -> Floats:
        """The shares that send each row along its cheapest path."""
        shares = np.zeros(len(path_cost))
        _mark_cheapest(self.row_start, path_cost, shares)
        return shares

    def in_scenario_order(self, shares: Floats) -> Floats:
        ordered = np.empty(len(shares))
        ordered[self.hops.path_id] = shares
        return ordered

    def routed(self, held: Floats, shares: Floats) -> Routed:
        miss = self.hops.miss(held, self.in_scenario_order(shares))
        flow = self.costs.flows(miss)
        over = flow > self.costs.bandwidth * (1 + NOISE)
        excess = float(((flow - self.bandwidth)[over] / self.scale[over]).sum())
        return Routed(held, shares, self.costs.value(miss), flow, excess)

    def solution(self, plan: Routed, link_price: Floats, **details: Any) -> Solution:
        """`link_price` is reported as the worth of bandwidth, for the links that the plan fills."""
        full = np.flatnonzero((link_price > 1e-9 * self.unit_cost) & (plan.flow >= 0.99 * self.bandwidth))
        ranked = full[np.argsort(-link_price[full], kind="stable")]
        worth = [link_record(self.problem.scenario, link, worth=link_price[link]) for link in ranked]
        if self.fits(plan):
            details["link_worth"] = worth
        return Solution(plan.held, path_shares=self.in_scenario_order(plan.shares), details=details)


@kernel
def _path_costs(
    first: int, last: int, path_start: Ints, hop_slot: Ints, held: Floats, price: Floats, cost: Floats
) -> None:
    for path in range(first, last):
        chance, total = 1.0, 0.0
        for hop in range(path_start[path], path_start[path + 1]):
            chance *= 1.0 - held[hop_slot[hop]]
            total += chance * price[hop]
        cost[path] = total


@kernel
def _mark_cheapest(row_start: Ints, cost: Floats, shares: Floats) -> None:
    for row in range(len(row_start) - 1):
        best = row_start[row]
        for path in range(best + 1, row_start[row + 1]):
            if cost[path] < cost[best]:
                best = path
        shares[best] = 1.0
