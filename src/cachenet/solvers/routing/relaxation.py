"""The linear relaxation of routing and its dual bound, by preconditioned primal-dual steps (Chambolle and Pock).

Each row is split among its prefixes. Those that end at one cache take no more than the item's share there, and links
carry no more than their bandwidth. Links have prices, and each row bids for the caches on its paths. For any prices
and bids, what the rows pay, less the worth of all bandwidth and the most that the bids are worth in the caches, is
below the cost of every feasible plan. So the bound holds wherever the steps stop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, dot
from cachenet.kernels import even_blocks, in_blocks, kernel, step
from cachenet.objectives.routing.costs import OVERFLOW_TOLERANCE
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.knapsack import most_worth
from cachenet.solvers.core.projection import move_shares
from cachenet.solvers.core.relaxation import ROUNDING_ALLOWANCE
from cachenet.solvers.routing.network import Network
from cachenet.solvers.routing.prefixes import PASSED, Prefixes, charges, index_prefixes

STEPS_PER_ROUND = 20
BID_STRIDE = 0.6  # the scale on which a bid moves, as a share of what its row pays
PRICE_STRIDE = 0.3  # the same for a link's price
FLOOR = 0.3  # added to both, as a share of a typical path's cost, so that they can leave 0
MEMORY = 0.9  # how slowly a link forgets the traffic that reacted to its price


class Point(NamedTuple):
    held: Floats  # by slot
    extrapolated: Floats  # by slot: twice the shares, less the previous ones
    score: Floats  # by slot: the sum of its bids
    threshold: Floats  # by node: the score per size that fills it
    split: Floats  # by prefix
    level: Floats  # by row: what it pays at the margin
    bid: Floats  # by stop
    link_price: Floats
    moving: Floats  # by link: the traffic that has lately been reacting to its price


class Steps(NamedTuple):
    """Step sizes. Prices and flows span many orders of magnitude, so these follow the present point."""

    slot: Floats
    prefix: Floats
    reach: Floats  # by prefix: the most of its row that its narrowest link could carry
    stop: Floats
    link: Floats


class Proof(NamedTuple):
    bound: float
    link_price: Floats
    bid: Floats
    score: Floats


class Relaxation:
    def __init__(self, network: Network) -> None:
        self.network, self.problem = network, network.problem
        self.tree = tree = index_prefixes(network)
        item_rows = np.searchsorted(network.row_start, network.hops.item_start)
        self._blocks = item_rows[even_blocks(tree.row_start[item_rows])]
        self._widest = int(np.diff(tree.row_start).max(initial=1))
        slots, stops, links = len(self.problem.kept), len(tree.stop_slot), len(network.scale)
        kept = self.problem.kept
        self.point = Point(
            kept.copy(), kept.copy(), np.zeros(slots), np.zeros(len(self.problem.caches.room)),
            np.zeros(len(tree.cost)), np.zeros(len(tree.traffic)), np.zeros(stops), np.zeros(links), np.zeros(links),
        )  # fmt: skip
        self.rounds = 0
        self.proof = Proof(0.0, np.zeros(links), np.zeros(stops), np.zeros(slots))
        self.mean_price, self.mean_bid = np.zeros(links), np.zeros(stops)

    def advance(self) -> None:
        """Take a round of steps, and raise the bound if they allow it."""
        self.rounds += 1
        steps = self._step_sizes(self.point)
        weight = 4 / (self.rounds + 3)
        for _ in range(STEPS_PER_ROUND):
            self._take_step(self.point, steps)
        self.offer(self.point.link_price, self.point.bid)
        # A mean of prices and bids smooths out the steps' oscillation.
        self.mean_price += weight * (self.point.link_price - self.mean_price)
        self.mean_bid += weight * (self.point.bid - self.mean_bid)
        self.offer(self.mean_price, self.mean_bid)

    def offer(self, link_price: Floats, bid: Floats) -> None:
        proof = self.prove(link_price, bid)
        if proof.bound > self.proof.bound:
            self.proof = proof

    def prove(self, link_price: Floats, bid: Floats, *, with_costs: bool = True) -> Proof:
        """The bound from any prices and bids that are not negative. Without costs, one above 0 rules out every plan."""
        needed, score = np.zeros(len(bid)), np.zeros(len(self.problem.kept))
        arguments = (self.tree, self._widest, float(with_costs), link_price, bid, needed, score)
        paid = sum(in_blocks(_least_payments, self._blocks, *arguments))
        worth = most_worth(self.problem, score)[0] + dot(link_price, self.network.bandwidth) * (1 + OVERFLOW_TOLERANCE)
        return Proof(paid - worth - ROUNDING_ALLOWANCE * (paid + worth), link_price.copy(), needed, score)

    def sharpened(self, rounds: int, control: Control) -> Point:
        """A point whose shares are whole wherever the bandwidths allow it, and that is nearly as good.

        Relaxed shares let a route depend on what a cache happens to hold, which no plan can do. Further steps on a
        copy reward large shares more and more, while the prices and the routes adapt.
        """
        point = Point(*(part.copy() for part in self.point))
        rent = self.rent()
        tilt = control.rng.uniform(-0.6, -0.4, len(rent))
        for strength in np.linspace(0, 1, rounds + 1)[1:] ** 2:
            if control.halt:
                break
            steps, pull = self._step_sizes(point), strength * rent
            for _ in range(STEPS_PER_ROUND):
                point.score[:] += pull * (point.held + tilt)
                self._take_step(point, steps)
        return point

    def rent(self) -> Floats:
        """By slot: the score at which it just earns its room."""
        return self.point.threshold[self.network.hops.slot_node] * self.problem.caches.size

    def _step_sizes(self, point: Point) -> Steps:
        network, tree = self.network, self.tree
        link = np.where(network.is_limited, PRICE_STRIDE * (point.link_price + FLOOR * network.unit_cost), 0.0)
        prefixes = len(tree.cost)
        steps = Steps(np.zeros(len(point.held)), np.zeros(prefixes), np.zeros(prefixes), np.zeros(len(point.bid)), link)
        width = np.where(network.is_limited, network.scale, np.inf)
        arguments = (tree, self._widest, point.level, width, FLOOR * network.unit_cost, steps)
        in_blocks(_size_steps, self._blocks, *arguments)
        np.divide(1.0, steps.slot, out=steps.slot, where=steps.slot > 0)
        return steps

    def _take_step(self, point: Point, steps: Steps) -> None:
        network = self.network
        move_shares(self.problem, point.threshold, point.score, steps.slot, point.held, point.extrapolated)
        point.score.fill(0.0)
        loads = in_blocks(_move_rows, self._blocks, self.tree, self._widest, point, steps)
        flow, moving = sum(loads, np.zeros((len(network.scale), 2))).T
        np.maximum(np.maximum(moving, network.scale), MEMORY * point.moving, out=point.moving)
        raised = point.link_price + steps.link * np.clip((flow - network.bandwidth) / point.moving, -1.0, 1.0)
        np.clip(raised, 0.0, network.penalty / network.scale, out=point.link_price)


@kernel
def _size_steps(
    first: int, last: int, tree: Prefixes, widest: int, level: Floats, width: Floats, floor: float, steps: Steps
) -> None:
    charge = np.empty(widest)
    for row in range(first, last):
        root, traffic = tree.row_start[row], tree.traffic[row]
        stride = BID_STRIDE * (max(level[row], 0.0) + floor * traffic)
        charges(tree, row, steps.link, charge)
        for prefix in range(root, tree.row_start[row + 1]):
            reach = 1.0
            if prefix > root:
                reach = min(steps.reach[root + tree.parent[prefix]], width[tree.link[prefix]] / traffic)
            steps.reach[prefix] = reach
            if tree.stop[prefix] != PASSED:
                steps.prefix[prefix] = reach / (stride + charge[prefix - root])
            if tree.stop[prefix] >= 0:
                steps.stop[tree.stop[prefix]] += reach
        for stop in range(tree.stop_start[row], tree.stop_start[row + 1]):
            steps.stop[stop] = stride / (1.0 + steps.stop[stop])
            steps.slot[tree.stop_slot[stop]] += stride


@kernel
def _move_rows(first: int, last: int, tree: Prefixes, widest: int, point: Point, steps: Steps) -> Floats:
    """Move the rows' splits and then their bids. Return each link's extrapolated flow, and its moving traffic."""
    loads = np.zeros((len(point.link_price), 2))
    charge, aim, onward, moving = np.empty(widest), np.empty(widest), np.zeros(widest), np.zeros(widest)
    for row in range(first, last):
        root, count = tree.row_start[row], tree.row_start[row + 1] - tree.row_start[row]
        if count == 0:
            continue
        charges(tree, row, point.link_price, charge)
        for at in range(count):
            stop = tree.stop[root + at]
            due = tree.cost[root + at] + charge[at] + (point.bid[stop] if stop >= 0 else 0.0)
            aim[at] = point.split[root + at] - steps.prefix[root + at] * due
        level = point.level[row] = _level(aim, steps.prefix, root, count, point.level[row])
        for at in range(count - 1, -1, -1):
            prefix = root + at
            before, after = point.split[prefix], max(0.0, aim[at] + steps.prefix[prefix] * level)
            if before > 0 or after > 0:
                point.split[prefix] = after
                onward[at] += 2 * after - before
                moving[at] += steps.reach[prefix]
                if tree.stop[prefix] >= 0:
                    point.bid[tree.stop[prefix]] += steps.stop[tree.stop[prefix]] * (2 * after - before)
            if moving[at] > 0:
                if at:
                    loads[tree.link[prefix], 0] += tree.traffic[row] * onward[at]
                    loads[tree.link[prefix], 1] += tree.traffic[row] * moving[at]
                    onward[tree.parent[prefix]] += onward[at]
                    moving[tree.parent[prefix]] += moving[at]
                onward[at] = moving[at] = 0.0
        for stop in range(tree.stop_start[row], tree.stop_start[row + 1]):
            slot = tree.stop_slot[stop]
            point.bid[stop] = max(0.0, point.bid[stop] - steps.stop[stop] * point.extrapolated[slot])
            point.score[slot] += point.bid[stop]
    return loads


@step
def _level(aim: Floats, slopes: Floats, root: int, count: int, level: float) -> float:
    """The level at which the positive parts of aim + slopes * level sum to 1, by Newton's method on a convex curve."""
    for _ in range(count + 2):
        total, slope = 0.0, 0.0
        for at in range(count):
            part = aim[at] + slopes[root + at] * level
            total += max(part, 0.0)
            slope += slopes[root + at] * (part > 0)
        if abs(total - 1) < 1e-9:
            break
        if slope > 0:
            level += (1 - total) / slope
            continue
        level = np.inf
        for at in range(count):
            if slopes[root + at] > 0:
                level = min(level, (1 - aim[at]) / slopes[root + at])
    return level


@kernel
def _least_payments(
    first: int, last: int, tree: Prefixes, widest: int, cost_weight: float, link_price: Floats, bid: Floats,
    needed: Floats, score: Floats,
) -> float:  # fmt: skip
    """The least that the rows can pay. Bids are cut to what is `needed` to keep that so, and summed into `score`."""
    due, total = np.empty(widest), 0.0
    for row in range(first, last):
        root, end = tree.row_start[row], tree.row_start[row + 1]
        charges(tree, row, link_price, due)
        least = np.inf if end > root else 0.0
        for prefix in range(root, end):
            stop = tree.stop[prefix]
            due[prefix - root] += cost_weight * tree.cost[prefix]
            if stop != PASSED:
                least = min(least, due[prefix - root] + (bid[stop] if stop >= 0 else 0.0))
        for prefix in range(root, end):
            if tree.stop[prefix] >= 0:
                needed[tree.stop[prefix]] = max(needed[tree.stop[prefix]], least - due[prefix - root])
        for stop in range(tree.stop_start[row], tree.stop_start[row + 1]):
            score[tree.stop_slot[stop]] += needed[stop]
        total += least
    return total
