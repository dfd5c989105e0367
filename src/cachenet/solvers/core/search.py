"""Local search over whole placements under the true cost: descent, and annealing to leave local optima."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, offsets
from cachenet.kernels import kernel, rng_state, step, uniform
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.objectives.groups import Groups
from cachenet.solvers.core.best_response import Incidence, incidence
from cachenet.solvers.core.knapsack import choose_contents, densest_first
from cachenet.solvers.core.moves import WORK, State, commit, discard, marginal, new_state, stage, staged_cost
from cachenet.solvers.core.problem import Caches, Problem

RIVALS = 4  # held items that each candidate is tried against
MOST_TOGGLES = 16  # in one annealing move
ADD, SWAP, DROP = range(3)  # kinds of annealing move; each also drops what no longer fits


def descend(problem: Problem, held: Floats, candidates: Bools, passes: int) -> Floats:
    """Give each node its best contents by their marginal worth, or else its best swaps, until nothing improves."""
    table, groups = incidence(problem.hops), problem.costs.groups(problem.hops.miss(held))
    state = new_state(table, groups, held)
    worth, wanted = np.zeros(len(held)), np.zeros(len(held))
    for _ in range(passes):
        if not _descend(problem.caches, table, groups, state, candidates, worth, wanted):
            break
    return state.held


@step
def _try_toggles(
    caches: Caches, table: Incidence, groups: Groups, state: State, slots: Ints, allowance: float
) -> float:
    """Toggle the slots if the cost rises by less than `allowance`. Return the change, or infinity."""
    weight, holding = 0.0, 0.0
    for slot in slots:
        weight += stage(table, groups, state, slot)
        holding += caches.holding_price[slot] * (1 - 2 * state.held[slot])
    change = staged_cost(groups, state, weight) + holding
    if change < allowance:
        commit(table, groups, state, slots)
        return change
    discard(state)
    return np.inf


@kernel
def _descend(
    caches: Caches, table: Incidence, groups: Groups, state: State, candidates: Bools, worth: Floats, wanted: Floats
) -> int:
    moves = 0
    for node in range(len(caches.room)):
        begin, end = caches.node_start[node], caches.node_start[node + 1]
        slots, density = np.empty(end - begin, np.int64), np.empty(end - begin)
        count, room = 0, caches.room[node] * (1 + FIT_TOLERANCE)
        for slot in range(begin, end):
            worth[slot] = 0.0
            if caches.free[slot] and (candidates[slot] or state.held[slot] > 0):
                worth[slot] = marginal(table, groups, state, slot) - caches.holding_price[slot]
                slots[count], density[count] = slot, worth[slot] / caches.size[slot]
                count, room = count + 1, room - state.held[slot] * caches.size[slot]
        ranked = densest_first(slots[:count], density)
        choose_contents(caches, node, worth, wanted)
        count, noise = 0, 0.0
        for slot in ranked:
            if wanted[slot] != state.held[slot]:
                slots[count] = slot
                count, noise = count + 1, noise + 1e-10 * abs(worth[slot])
        if count and _try_toggles(caches, table, groups, state, slots[:count], -noise) < np.inf:
            moves += 1
            continue
        for at in range(count - 1, -1, -1):  # with a price on copies, a cache may do best with more or fewer
            slot = slots[at]
            left = room + caches.size[slot] * (2 * state.held[slot] - 1)
            is_open = caches.holding_price[slot] > 0 and left >= 0
            if is_open and _try_toggles(caches, table, groups, state, slots[at : at + 1], -noise) < np.inf:
                room, moves = left, moves + 1
        moves += _swap(caches, table, groups, state, ranked, worth, room)
    return moves


@kernel
def _swap(
    caches: Caches, table: Incidence, groups: Groups, state: State, ranked: Ints, worth: Floats, room: float
) -> int:
    """Try the best items left out against the worst held ones, until several in a row fail."""
    pair = np.empty(2, np.int64)
    swaps, failures, worst = 0, 0, len(ranked) - 1
    for newcomer in ranked:
        if failures == 2 * RIVALS or worth[newcomer] <= 0:
            break
        if state.held[newcomer] > 0:
            continue
        while worst > 0 and state.held[ranked[worst]] == 0:
            worst -= 1
        pair[0], rivals = newcomer, 0
        failures += 1
        for at in range(worst, -1, -1):
            pair[1] = ranked[at]
            left = room + caches.size[pair[1]] - caches.size[newcomer]
            if state.held[pair[1]] == 0 or left < 0:
                continue
            if _try_toggles(caches, table, groups, state, pair, -1e-10 * worth[newcomer]) < np.inf:
                room, swaps, failures = left, swaps + 1, 0
                break
            rivals += 1
            if rivals == RIVALS:
                break
    return swaps


class Pool(NamedTuple):
    """The slots that annealing may toggle, by node. Within each node's part, the held ones come first."""

    slots: Ints
    node: Ints
    start: Ints  # by node, like the rest
    held_end: Ints
    room: Floats
    temperature: Floats
    is_priced: bool  # then a move may also drop a copy that it need not drop


def anneal(
    problem: Problem, held: Floats, doubtful: Bools, temperature: Floats, work: int, rng: np.random.Generator
) -> Floats:
    """Swap `doubtful` slots at random for `work` hop visits, while each node cools from its `temperature`."""
    caches, hops = problem.caches, problem.hops
    pool = np.flatnonzero(doubtful & caches.free)
    if not len(pool):
        return held
    table, groups = incidence(hops), problem.costs.groups(hops.miss(held))
    state = new_state(table, groups, held)
    nodes = len(caches.room)
    room = caches.room * (1 + FIT_TOLERANCE) - problem.used(held)
    pool = pool[np.lexsort((-held[pool], hops.slot_node[pool]))]
    pool_node = hops.slot_node[pool]
    pool_start = offsets(np.bincount(pool_node, minlength=nodes))
    held_end = pool_start[:-1] + np.bincount(pool_node, held[pool], nodes).astype(np.int64)
    movable = Pool(pool, pool_node, pool_start, held_end, room, temperature, problem.is_priced)
    _anneal(caches, table, groups, state, movable, work, rng_state(rng))
    return state.held


@step
def _draw_to(pool: Ints, place: int, begin: int, end: int, rng: Ints) -> int:
    """Move a random entry of pool[begin:end] to `place`, and return it."""
    at = min(end - 1, begin + int(uniform(rng) * (end - begin)))
    pool[at], pool[place] = pool[place], pool[at]
    return pool[place]


@kernel
def _anneal(
    caches: Caches, table: Incidence, groups: Groups, state: State, movable: Pool, work: int, rng: Ints
) -> None:
    pool, pool_node, pool_start, held_end, room, temperature, is_priced = movable
    size = caches.size
    while state.tally[WORK] < work:
        state.tally[WORK] += 1
        node = pool_node[min(len(pool) - 1, int(uniform(rng) * len(pool)))]
        begin, border, end = pool_start[node], held_end[node], pool_start[node + 1]
        kind = int(3 * uniform(rng)) if is_priced else ADD
        if border == end and kind != DROP:
            continue
        # The move's slots gather around the border: those that leave before it, those that enter after it.
        low, high = border, border + (kind != DROP)
        left = room[node] - (0.0 if kind == DROP else size[_draw_to(pool, border, border, end, rng)])
        while (left < 0 or (kind != ADD and low == border)) and low > begin and high - low < MOST_TOGGLES:
            low -= 1
            left += size[_draw_to(pool, low, begin, low + 1, rng)]
        if left < 0:
            continue
        for _ in range(3 if not is_priced and left > 1e-6 * size[pool[border]] else 0):
            if high < end and size[_draw_to(pool, high, high, end, rng)] <= left:
                left -= size[pool[high]]
                high += 1
        cooling = 1.0 - state.tally[WORK] / work
        allowance = -temperature[node] * cooling * cooling * np.log(1 - uniform(rng))
        if _try_toggles(caches, table, groups, state, pool[low:high], allowance) < np.inf:
            for at in range((high - low) // 2):
                pool[low + at], pool[high - 1 - at] = pool[high - 1 - at], pool[low + at]
            held_end[node], room[node] = low + high - border, left
