"""Spending a budget for storage on whole copies."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, dot
from cachenet.kernels import kernel
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.solvers.core.problem import Problem

if TYPE_CHECKING:
    from cachenet.solvers.storage import Storage

MOST_PASSES = 30  # over the remainder
MOST_TRIED = 2000  # copies in one pass


def bought(storage: Storage, problem: Problem, held: Floats, slots: Ints, gain: Floats | None = None) -> Floats:
    """Add these slots in turn, wherever the limits allow it and any `gain` pays for the storage."""
    held, used, room = held.copy(), problem.used(held), problem.caches.room * (1 + FIT_TOLERANCE)
    left = storage.total * (1 + FIT_TOLERANCE / 2) - dot(storage.price, storage.caches_for(used))
    most_cost = gain[slots] / storage.rate if gain is not None and storage.rate else np.full(len(slots), np.inf)
    offers = Offers(problem.hops.slot_node[slots], problem.caches.size[slots], most_cost)
    sites = Sites(used, storage.least, room, storage.price)
    held[slots[_buy(offers, sites, left, np.zeros(len(slots), np.bool_))]] = 1.0
    return held


def spend_remainder(storage: Storage, problem: Problem, held: Floats) -> Floats:
    """Many copies tie at the margin. Buy the densest, in each pass at most one of an item."""
    caches, hops, node = problem.caches, problem.hops, problem.hops.slot_node
    is_done = storage.step or storage.openings is not None or problem.costs.is_fractional
    for _ in range(0 if is_done else MOST_PASSES):
        used = problem.used(held)
        cache, gain = storage.caches_for(used), hops.gradient(held, problem.costs.minorant(hops.miss(held)).price)
        cost = storage.price[node] * np.maximum(caches.size - (cache - used)[node], 0.0)
        is_open = caches.free & (held == 0) & (caches.size <= (caches.room * (1 + FIT_TOLERANCE) - used)[node])
        slots = np.flatnonzero(
            is_open & (gain > storage.rate * cost) & (cost <= storage.total - dot(storage.price, cache))
        )
        slots = slots[np.argsort(cost[slots] / gain[slots], kind="stable")[:MOST_TRIED]]
        firsts = np.sort(np.unique(hops.slot_item[slots], return_index=True)[1])
        if not len(firsts):
            break
        held = bought(storage, problem, held, slots[firsts], gain)
    return held


class Offers(NamedTuple):
    """By copy."""

    node: Ints
    size: Floats
    most_cost: Floats  # of the total


class Sites(NamedTuple):
    """By node."""

    used: Floats
    least: Floats
    room: Floats
    price: Floats


@kernel
def _buy(offers: Offers, sites: Sites, left: float, is_bought: Bools) -> Bools:
    used, least, room, price = sites
    for at in range(len(is_bought)):
        node, size = offers.node[at], offers.size[at]
        cost = price[node] * (max(least[node], used[node] + size) - max(least[node], used[node]))
        if cost <= left and used[node] + size <= room[node] and cost < offers.most_cost[at]:
            is_bought[at], used[node], left = True, used[node] + size, left - cost
    return is_bought
