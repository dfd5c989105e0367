"""A tighter bound for shares. The relaxation lets two half copies serve a whole row, but they serve three quarters.

Charge the links at their prices. The cost is then concave in each cache's shares, so it is least where every cache is
at a corner. Each row picks a path, and a level of share for each slot on it, and pays a multiplier for that level. The
caches earn those multipliers with their best corners. For any prices and multipliers, the balance is a bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, dot, find, offsets, owners, pair_keys, totals
from cachenet.kernels import kernel, step
from cachenet.objectives.routing.costs import OVERFLOW_TOLERANCE
from cachenet.solvers.core.driver import ROUNDING_ALLOWANCE
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.routing.corners import Levels, best_corners
from cachenet.solvers.routing.network import Routes
from cachenet.solvers.routing.relaxation import FLOOR, Relaxation

MOST_LEVELS = 4  # of a slot's share, besides 0
REMEMBERED = 16  # ways to each hop, to which later ones are compared
MOST_TRIES = 50_000  # of levels along one path; past it, a lower estimate stands in


class Stops(NamedTuple):
    hop_stop: Ints  # -1 where the slot is not free
    start: Ints  # offsets of multipliers, by stop: one for each level above 0
    spacing: Floats  # by stop
    path_end: Ints  # by path: its first kept slot, or else its end
    traffic: Floats  # by row


class Choice(NamedTuple):
    """The search along one path. All are by depth: the hops passed."""

    chance: Floats  # that the request gets this far
    paid: Floats
    onward: Floats  # the rest of the path costs at least this times the chance
    level: Ints
    best_level: Ints
    visits: Ints
    seen: Floats  # by (depth, visit): the chance, and what was paid


class Response(NamedTuple):
    """What the rows and the caches do at some multipliers."""

    bound: float
    slope: Floats  # by multiplier
    shares: Floats  # by slot


class LevelDual:
    """Its multipliers are those of the stops' levels, and then the links' prices."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.network = network = relaxation.network
        hops, tree, proof = network.hops, relaxation.tree, relaxation.proof
        self.levels = levels = _levels(network.problem)
        stop_row, slot = owners(tree.stop_start), tree.stop_slot
        keys = pair_keys(stop_row, slot)
        order = np.argsort(keys)
        hop_stop = np.append(order, -1)[find(keys[order], pair_keys(network.per_hop(network.path_row), hops.hop_slot))]
        reached = totals(hops.hop_path, hops.miss(network.problem.kept), len(hops.path_id)).astype(np.int64)
        start = offsets(levels.top[slot])
        self.stops = Stops(hop_stop, start, levels.spacing[slot], hops.path_start[:-1] + reached, network.traffic)
        depths = int(reached.max(initial=0)) + 1
        (chance, paid, onward), (level, best_level, visits) = np.zeros((3, depths)), np.zeros((3, depths), np.int64)
        self._choice = Choice(chance, paid, onward, level, best_level, visits, np.zeros((depths, REMEMBERED, 2)))

        stop = owners(start)
        self._slot, self._level = slot[stop], np.arange(len(stop)) - start[stop] + 1
        share = self._level * levels.spacing[self._slot]
        paid = np.maximum(relaxation.point.level, 0.0) + FLOOR * network.unit_cost * network.traffic
        self.start = np.append(proof.multiplier[stop] * share, proof.link_price)
        self.scale = np.append(paid[stop_row[stop]] * share, FLOOR * network.unit_cost * network.is_limited)

    def link_price(self, multiplier: Floats) -> Floats:
        return multiplier[len(self._slot) :]

    def corner_near(self, shares: Floats) -> Floats:
        """By slot: the corners that agree most with these shares."""
        caches, levels = self.network.problem.caches, self.levels
        worth = np.outer(shares * caches.size * levels.spacing, np.arange(MOST_LEVELS + 1))
        return best_corners(caches, levels._replace(worth=worth))[1] + self.network.problem.kept

    def respond(self, multiplier: Floats) -> Response:
        network, levels, count = self.network, self.levels, len(self._slot)
        link_price, slope = self.link_price(multiplier), np.zeros(len(multiplier))
        paid = _pick_levels(network.routes(network.priced(link_price)), self.stops, self._choice, multiplier, slope)
        cell = self._slot * (MOST_LEVELS + 1) + self._level
        levels.worth[:] = totals(cell, multiplier[:count], levels.worth.size).reshape(levels.worth.shape)
        worth, shares = best_corners(network.problem.caches, levels)
        worth += dot(link_price, network.bandwidth) * (1 + OVERFLOW_TOLERANCE)
        slope[:count] -= np.maximum(0.0, 1 - np.abs((shares / levels.spacing)[self._slot] - self._level))
        slope[count:] = (slope[count:] - network.bandwidth) / network.scale * network.is_limited
        return Response(paid - worth - ROUNDING_ALLOWANCE * (paid + worth), slope, shares + network.problem.kept)


def _levels(problem: Problem) -> Levels:
    """Up to the largest share that fits. Where sizes are a few whole units, the levels are the corners' own shares."""
    caches, room = problem.caches, problem.hops.per_slot(problem.caches.room)
    largest = caches.size if problem.costs.must_fit else np.where(caches.free, np.minimum(room, caches.size), 1.0)
    count = np.full(len(room), 1 if problem.costs.must_fit else MOST_LEVELS)
    sizes = np.unique(np.append(caches.size, caches.room))
    if not (sizes % 1).any() and sizes[-1] < 2**53:
        count = np.clip(largest // np.gcd.reduce(sizes.astype(np.int64)), 1, count).astype(np.int64)
    return Levels(largest / caches.size / count, count, np.zeros((len(room), MOST_LEVELS + 1)), problem.costs.must_fit)


@kernel
def _pick_levels(routes: Routes, stops: Stops, choice: Choice, multiplier: Floats, slope: Floats) -> float:
    """The least that the rows can pay. `slope` gets a 1 for each level that they buy, and each link's flow."""
    total, links = 0.0, stops.start[-1]
    for row in range(len(stops.traffic)):
        if stops.traffic[row] == 0:
            continue
        best, least, best_path = np.inf, np.inf, -1
        for path in range(routes.row_start[row], routes.row_start[row + 1]):
            found, floor = _search_path(routes, stops, choice, multiplier, path, best)
            least = min(least, floor)
            if found < best:
                best, best_path = found, path
        total, left, first = total + least, stops.traffic[row], routes.path_start[best_path]
        if best_path < 0:
            continue
        for hop in range(first, stops.path_end[best_path]):
            level = choice.best_level[hop - first]
            if level:
                left *= max(0.0, 1 - level * stops.spacing[stops.hop_stop[hop]])
                slope[stops.start[stops.hop_stop[hop]] + level - 1] = 1.0
            slope[links + routes.hop_link[hop]] += left
    return total


@step
def _at_level(stops: Stops, multiplier: Floats, hop: int, level: int) -> tuple[float, float]:
    """The chance of a miss, and the multiplier."""
    if level == 0:
        return 1.0, 0.0
    stop = stops.hop_stop[hop]
    return max(0.0, 1 - level * stops.spacing[stop]), multiplier[stops.start[stop] + level - 1]


@step
def _level_count(stops: Stops, hop: int) -> int:
    stop = stops.hop_stop[hop]
    return 1 if stop < 0 else 1 + stops.start[stop + 1] - stops.start[stop]


@step
def _is_new(choice: Choice, depth: int) -> bool:
    """Whether no remembered way to this depth paid as little with as small a chance. If so, remember this one."""
    chance, paid, seen = choice.chance[depth], choice.paid[depth], choice.seen
    for visit in range(min(choice.visits[depth], REMEMBERED)):
        if seen[depth, visit, 0] <= chance and seen[depth, visit, 1] <= paid:
            return False
    visit = choice.visits[depth] % REMEMBERED
    seen[depth, visit, 0], seen[depth, visit, 1] = chance, paid
    choice.visits[depth] += 1
    return True


@step
def _search_path(
    routes: Routes, stops: Stops, choice: Choice, multiplier: Floats, path: int, best: float
) -> tuple[float, float]:
    """Look depth first for levels that cost less than `best`. Return the new best, and a floor under it."""
    chance, paid, onward, level, best_level, visits, _ = choice
    first = routes.path_start[path]
    length = stops.path_end[path] - first
    onward[length] = 0.0
    for depth in range(length - 1, -1, -1):
        onward[depth], visits[depth + 1] = np.inf, 0
        for tried in range(_level_count(stops, first + depth)):
            miss, due = _at_level(stops, multiplier, first + depth, tried)
            onward[depth] = min(onward[depth], due + miss * (routes.price[first + depth] + onward[depth + 1]))
    depth, chance[0], paid[0], level[0] = 0, 1.0, 0.0, -1
    for _ in range(MOST_TRIES):
        if depth < 0:
            return best, best
        if paid[depth] + chance[depth] * onward[depth] >= best:
            depth -= 1
        elif depth == length or chance[depth] == 0:
            for at in range(length):
                best_level[at] = level[at] if at < depth else 0
            best, depth = paid[depth], depth - 1
        elif level[depth] == 0:
            depth -= 1
        else:
            level[depth] = (_level_count(stops, first + depth) if level[depth] < 0 else level[depth]) - 1
            miss, due = _at_level(stops, multiplier, first + depth, level[depth])
            chance[depth + 1], level[depth + 1] = chance[depth] * miss, -1
            paid[depth + 1] = paid[depth] + due + chance[depth + 1] * routes.price[first + depth]
            depth += paid[depth + 1] + chance[depth + 1] * onward[depth + 1] < best and _is_new(choice, depth + 1)
    return best, min(best, onward[0])
