"""Each cache's best contents, given what every slot is worth."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import in_blocks, kernel, summing_kernel
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.solvers.core.problem import Caches, Problem

BRANCHES = 20_000  # per knapsack of unequal sizes; past it, the best set so far stands


@summing_kernel
def critical_density(caches: Caches, node: int, worth: Floats, room: float) -> float:
    """The worth per size of the first item that no longer fits, densest first; 0 if all do. A weighted quickselect."""
    begin, end = caches.node_start[node], caches.node_start[node + 1]
    density, size = np.empty(end - begin), np.empty(end - begin)
    count, sizes, free = 0, caches.size, caches.free
    for slot in range(np.uint64(begin), np.uint64(end)):
        density[np.uint64(count)], size[np.uint64(count)] = worth[slot], sizes[slot]
        count += free[slot] & (worth[slot] > 0)
    for at in range(count):
        density[at] = density[at] / size[at]
    while count:
        a, b, c = density[count // 4], density[count // 2], density[3 * count // 4]
        pivot = max(min(a, b), min(max(a, b), c))
        above, level = 0.0, 0.0
        for at in range(count):
            above += size[at] * (density[at] > pivot)
            level += size[at] * (density[at] == pivot)
        side = 1.0 if above > room else -1.0
        if side < 0:
            if above + level > room:
                return pivot
            room -= above + level
        kept = 0
        for at in range(count):
            own = density[at]
            density[np.uint64(kept)], size[np.uint64(kept)] = own, size[at]
            kept += side * own > side * pivot
        count = kept
    return 0.0


def most_worth(problem: Problem, worth: Floats) -> tuple[float, Floats]:
    """The most that the caches' free room can be worth, with shares allowed, and each node's critical density."""
    by_node, density = node_worths(problem, worth)
    return float(by_node.sum()), density


def node_worths(problem: Problem, worth: Floats) -> tuple[Floats, Floats]:
    by_node, density = np.zeros((2, len(problem.caches.room)))
    in_blocks(_node_worths, problem.hops.node_blocks, problem.caches, worth, by_node, density)
    return by_node, density


@summing_kernel
def _node_worths(first: int, last: int, caches: Caches, worth: Floats, by_node: Floats, density: Floats) -> None:
    for node in range(first, last):
        critical = density[node] = critical_density(caches, node, worth, caches.room[node])
        # The knapsack's dual: an upper bound whatever the density, and exact at the critical one.
        total, size, free = critical * caches.room[node], caches.size, caches.free
        for slot in range(np.uint64(caches.node_start[node]), np.uint64(caches.node_start[node + 1])):
            total += max(0.0, worth[slot] - critical * size[slot]) * free[slot]
        by_node[node] = total


def cache_worth(problem: Problem, score: Floats, held: Floats, saving: Callable[[], Floats]) -> Floats:
    """By node: what one more unit of cache is worth.

    That is its price in the bound, which allows for other caches that adapt. The price misleads where nothing fits
    yet, or where items of unequal size are large beside the cache. There it is the `saving` per size of the best
    item that the plan leaves out.
    """
    caches, size = problem.caches, problem.scenario.items.size
    density, is_lumpy = most_worth(problem, problem.net(score))[1], np.diff(caches.node_start) > 0
    largest = np.maximum.reduceat(caches.size, caches.node_start[:-1][is_lumpy])
    is_lumpy[is_lumpy] = largest > caches.room[is_lumpy] / (1 if (size == size[:1]).all() else 4) * (1 + 1e-9)
    if is_lumpy.any():
        density[is_lumpy], node = 0.0, problem.hops.slot_node
        left_out = np.flatnonzero(is_lumpy[node] & (held < 1))
        np.maximum.at(density, node[left_out], problem.net(saving())[left_out] / caches.size[left_out])
    return density


def best_shares(problem: Problem, worth: Floats) -> Floats:
    """The shares that reach `most_worth`. Kept items are left out."""
    shares = np.zeros(len(worth))
    in_blocks(_best_shares, problem.hops.node_blocks, problem.caches, worth, shares)
    return shares


@kernel
def _best_shares(first: int, last: int, caches: Caches, worth: Floats, shares: Floats) -> None:
    for node in range(first, last):
        room = caches.room[node]
        density = critical_density(caches, node, worth, room)
        for take_ties in (False, True):
            for slot in range(caches.node_start[node], caches.node_start[node + 1]):
                own = worth[slot] / caches.size[slot]
                if caches.free[slot] and own > 0 and (own == density if take_ties else own > density):
                    shares[slot] = min(1.0, max(0.0, room / caches.size[slot]))
                    room -= shares[slot] * caches.size[slot]


def best_contents(problem: Problem, worth: Floats) -> Floats:
    """Whole items, chosen at each node on its own, with the kept ones."""
    held = problem.kept.copy()
    in_blocks(_best_contents, problem.hops.node_blocks, problem.caches, worth, held)
    return held


@kernel
def _best_contents(first: int, last: int, caches: Caches, worth: Floats, held: Floats) -> None:
    for node in range(first, last):
        choose_contents(caches, node, worth, held)


@kernel
def densest_first(slots: Ints, density: Floats) -> Ints:
    """A stable merge sort. NumPy's sorts would take longer to compile than the rest of the solver."""
    count = len(slots)
    order, merged = np.arange(count), np.arange(count)
    width = 1
    while width < count:
        for begin in range(0, count, 2 * width):
            middle, end = min(begin + width, count), min(begin + 2 * width, count)
            left, right = begin, middle
            for at in range(begin, end):
                if right == end or (left < middle and density[order[left]] >= density[order[right]]):
                    merged[at] = order[left]
                    left += 1
                else:
                    merged[at] = order[right]
                    right += 1
        order, merged = merged, order
        width *= 2
    for at in range(count):
        merged[at] = slots[order[at]]
    return merged


@kernel
def choose_contents(caches: Caches, node: int, worth: Floats, held: Floats) -> None:
    """Set a node's free slots to the whole items that are worth most together."""
    begin, end = caches.node_start[node], caches.node_start[node + 1]
    room = caches.room[node] * (1 + FIT_TOLERANCE)
    smallest, largest = np.inf, 0.0
    for slot in range(begin, end):
        if caches.free[slot]:
            held[slot] = 0.0
            smallest, largest = min(smallest, caches.size[slot]), max(largest, caches.size[slot])
    # Sorting is the dear part, so long lists are cut to the items that have a chance.
    is_long = end - begin > 256 or smallest == largest
    floor = critical_density(caches, node, worth, room if smallest == largest else 8 * room) if is_long else 0.0
    slots, density = np.empty(end - begin, np.int64), np.empty(end - begin)
    count = 0
    for slot in range(begin, end):
        if caches.free[slot] and worth[slot] > 0 and worth[slot] / caches.size[slot] >= floor:
            slots[count], density[count] = slot, worth[slot] / caches.size[slot]
            count += 1
    _branch(densest_first(slots[:count], density), worth, caches.size, room, BRANCHES * (smallest < largest), held)


@kernel
def _branch(slots: Ints, worth: Floats, size: Floats, room: float, branches: int, held: Floats) -> None:
    """Depth-first branch and bound over items sorted densest first. Its first dive is the greedy choice."""
    stack, best = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    depth, best_depth, at = 0, 0, 0
    total, best_total = 0.0, 0.0
    branches += len(slots)
    while True:
        while at < len(slots) and total + room * worth[slots[at]] / size[slots[at]] > best_total:
            if size[slots[at]] <= room:
                stack[depth] = at
                depth, room, total = depth + 1, room - size[slots[at]], total + worth[slots[at]]
            at, branches = at + 1, branches - 1
        if total > best_total:
            best_total, best_depth = total, depth
            for level in range(depth):
                best[level] = stack[level]
        if depth == 0 or branches <= 0:
            break
        depth, branches = depth - 1, branches - 1
        at = stack[depth]
        room, total, at = room + size[slots[at]], total - worth[slots[at]], at + 1
    for level in range(best_depth):
        held[slots[best[level]]] = 1.0
