"""The published ways from shares to whole items.

Their promises are for equal sizes. With unequal ones, whatever does not fit is dropped and the room is refilled.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.model.placement import FIT_TOLERANCE, draw_contents
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.published.pipage import WHOLE, pipage


def round_by_pipage(problem: Problem, shares: Floats, rng: np.random.Generator) -> Floats:
    return _fitted(problem, pipage(problem, shares, rng) > 1 - WHOLE, shares)


def round_randomly(problem: Problem, shares: Floats, rng: np.random.Generator) -> Floats:
    """Each item is held with exactly its share as the probability, and no cache is ever over its size."""
    held = np.zeros(len(shares))
    draw_contents(problem.hops.node_start, shares, rng.random(len(problem.caches.room)), held)
    return _fitted(problem, held > 0, shares)


def round_by_swaps(problem: Problem, shares: Floats, rng: np.random.Generator) -> Floats:
    """Swap rounding (Chekuri, Vondrák and Zenklusen): write the shares as a mix of whole contents, and merge those."""
    held = shares > 1 - WHOLE
    partial = np.flatnonzero((shares > WHOLE) & ~held)
    for slots in np.split(partial, np.flatnonzero(np.diff(problem.hops.slot_node[partial])) + 1):
        if len(slots):
            chosen = _merge(shares[slots], rng)
            held[slots[chosen[chosen < len(slots)]]] = True
    return _fitted(problem, held, shares)


def _merge(shares: Floats, rng: np.random.Generator) -> Ints:
    """The indices that survive. One past the last stands for an empty place."""
    ends = np.cumsum(shares)
    places = np.arange(np.ceil(ends[-1] - WHOLE))
    cuts = np.unique(np.concatenate(([0.0, 1.0], np.round(ends % 1, 9))))
    merged: set[int] = set()
    for low, high in itertools.pairwise(cuts):
        contents = set(np.searchsorted(ends, places + (low + high) / 2).tolist())
        if low == 0:
            merged = contents
        for old, new in zip(sorted(merged - contents), sorted(contents - merged), strict=False):
            if rng.random() * high >= low:
                merged = merged - {old} | {new}
    return np.array(sorted(merged), np.int64)


def _fitted(problem: Problem, chosen: np.ndarray, shares: Floats) -> Floats:
    """At each node take the chosen items, then those with a share left over, largest shares first, while they fit."""
    caches, node = problem.caches, problem.hops.slot_node
    held, room = problem.kept.copy(), caches.room * (1 + FIT_TOLERANCE)
    slots = np.flatnonzero(caches.free & (chosen | (shares > WHOLE)))
    for slot in slots[np.lexsort((-shares[slots], ~chosen[slots]))].tolist():
        if caches.size[slot] <= room[node[slot]]:
            held[slot] = 1.0
            room[node[slot]] -= caches.size[slot]
    return held


ROUNDINGS: dict[str, Callable[[Problem, Floats, np.random.Generator], Floats]] = {
    "pipage": round_by_pipage,
    "swap": round_by_swaps,
    "randomized": round_randomly,
}
