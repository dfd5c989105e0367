"""Rounding by best responses: each node in turn takes its best contents, given all the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import kernel, step
from cachenet.model.hops import HopTable
from cachenet.solvers.core.knapsack import choose_contents
from cachenet.solvers.core.problem import Caches, Problem


class Incidence(NamedTuple):
    """The hop table, with the way back from a slot to its hops."""

    path_start: Ints
    hop_slot: Ints
    hop_path: Ints
    slot_start: Ints
    slot_hops: Ints


def incidence(hops: HopTable) -> Incidence:
    return Incidence(hops.path_start, hops.hop_slot, hops.hop_path, *hops.by_slot)


def sweep(problem: Problem, held: Floats, price: Floats, order: Ints, candidates: Bools) -> None:
    """Round `held` in place, choosing among the `candidates`. With equal sizes the priced cost never rises."""
    _sweep(problem.caches, incidence(problem.hops), price, order, candidates, held, np.zeros(len(held)))


@kernel
def _sweep(
    caches: Caches, table: Incidence, price: Floats, order: Ints, candidates: Bools, held: Floats, worth: Floats
) -> None:
    for node in order:
        for slot in range(caches.node_start[node], caches.node_start[node + 1]):
            if caches.free[slot] and (candidates[slot] or held[slot] > 0):
                worth[slot] = slot_worth(table, price, held, slot) - caches.holding_price[slot]
        choose_contents(caches, node, worth, held)


@step
def slot_worth(table: Incidence, price: Floats, held: Floats, slot: int) -> float:
    """How much the priced cost falls when one slot goes from empty to held."""
    path_start, hop_slot = table.path_start, table.hop_slot
    total = 0.0
    for entry in range(table.slot_start[slot], table.slot_start[slot + 1]):
        own = table.slot_hops[entry]
        path = table.hop_path[own]
        chance = 1.0
        for hop in range(path_start[path], own):
            chance *= 1.0 - held[hop_slot[hop]]
        total += chance * price[own]
        for hop in range(own + 1, path_start[path + 1]):
            chance *= 1.0 - held[hop_slot[hop]]
            if chance == 0:
                break
            total += chance * price[hop]
    return total
