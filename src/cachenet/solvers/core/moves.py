"""A whole placement whose true cost is kept up to date as slots are toggled.

Toggles are staged, their joint effect is read, and then they are committed or discarded. Slots staged together
must be of different items.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import kernel, step
from cachenet.objectives.groups import Groups, group_cost
from cachenet.solvers.core.best_response import Incidence


class State(NamedTuple):
    held: Floats  # by slot, 0 or 1
    first_hit: Ints  # by path: the hop of its first held slot, or the path's end
    flow: Floats  # by group
    cost: Floats  # by group
    change: Floats  # by group: the staged change in flow
    is_touched: Bools  # by group
    touched: Ints  # the groups with a staged change
    tally: Ints  # how many groups are touched, and how many hops were ever visited


TOUCHED, WORK = range(2)


def new_state(table: Incidence, groups: Groups, held: Floats) -> State:
    count = len(groups.base)
    staged = np.zeros(count), np.zeros(count, np.bool_), np.empty(count, np.int64), np.zeros(2, np.int64)
    state = State(held.copy(), np.empty(len(table.path_start) - 1, np.int64), np.empty(count), np.empty(count), *staged)
    refresh(table, groups, state)
    return state


@kernel
def refresh(table: Incidence, groups: Groups, state: State) -> None:
    """Work out the hits, flows and costs from `held`."""
    for group in range(len(groups.base)):
        state.flow[group] = groups.base[group]
    for path in range(len(state.first_hit)):
        hop = table.path_start[path]
        while hop < table.path_start[path + 1] and state.held[table.hop_slot[hop]] == 0:
            for layer in range(len(groups.group)):
                state.flow[groups.group[layer, hop]] += groups.weight[layer, hop]
            hop += 1
        state.first_hit[path] = hop
    for group in range(len(groups.base)):
        state.cost[group] = group_cost(groups.form, groups.points, group, state.flow[group])


@step
def stage(table: Incidence, groups: Groups, state: State, slot: int) -> float:
    """Stage a toggle. Return the change in the weight that misses."""
    sign = 1.0 if state.held[slot] > 0 else -1.0
    total = 0.0
    for entry in range(table.slot_start[slot], table.slot_start[slot + 1]):
        hop = table.slot_hops[entry]
        path = table.hop_path[hop]
        if state.first_hit[path] < hop:
            continue
        while True:
            total += groups.weight[0, hop]
            for layer in range(len(groups.group)):
                group = groups.group[layer, hop]
                state.change[group] += sign * groups.weight[layer, hop]
                if not state.is_touched[group]:
                    state.is_touched[group] = True
                    state.touched[state.tally[TOUCHED]] = group
                    state.tally[TOUCHED] += 1
            hop += 1
            if hop == table.path_start[path + 1] or state.held[table.hop_slot[hop]] > 0:
                break
    state.tally[WORK] += 4 + table.slot_start[slot + 1] - table.slot_start[slot]
    return sign * total


@step
def staged_cost(groups: Groups, state: State, weight: float) -> float:
    """The change in cost from the staged toggles, whose changes in weight sum to `weight`."""
    if len(groups.group) == 0:
        return weight
    total = 0.0
    for at in range(state.tally[TOUCHED]):
        group = state.touched[at]
        after = group_cost(groups.form, groups.points, group, state.flow[group] + state.change[group])
        total += after - state.cost[group]
    state.tally[WORK] += 3 * state.tally[TOUCHED]
    return total


@step
def discard(state: State) -> None:
    for at in range(state.tally[TOUCHED]):
        state.change[state.touched[at]] = 0.0
        state.is_touched[state.touched[at]] = False
    state.tally[TOUCHED] = 0


@step
def commit(table: Incidence, groups: Groups, state: State, slots: Ints) -> None:
    """Carry out the staged toggles, which are those of `slots`."""
    for at in range(state.tally[TOUCHED]):
        group = state.touched[at]
        state.flow[group] += state.change[group]
        state.cost[group] = group_cost(groups.form, groups.points, group, state.flow[group])
    discard(state)
    for slot in slots:
        state.held[slot] = 1.0 - state.held[slot]
        for entry in range(table.slot_start[slot], table.slot_start[slot + 1]):
            hop = table.slot_hops[entry]
            path = table.hop_path[hop]
            if state.first_hit[path] >= hop:
                while hop < table.path_start[path + 1] and state.held[table.hop_slot[hop]] == 0:
                    hop += 1
                state.first_hit[path] = hop


@step
def marginal(table: Incidence, groups: Groups, state: State, slot: int) -> float:
    """The cost with the slot empty, less the cost with it held."""
    change = staged_cost(groups, state, stage(table, groups, state, slot))
    discard(state)
    return change if state.held[slot] > 0 else -change


@kernel
def add_marginals(table: Incidence, groups: Groups, state: State, wanted: Bools, worth: Floats) -> None:
    for slot in range(len(worth)):
        if wanted[slot]:
            worth[slot] += marginal(table, groups, state, slot)
