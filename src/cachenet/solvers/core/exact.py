"""The best placement, by HiGHS. A convex cost is met from below by cuts, which are added until they suffice."""

from __future__ import annotations

import itertools

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.objectives.base import Minorant
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.highs import Limits, Program
from cachenet.solvers.core.problem import Incumbent, Problem

WORKING_SIZE = 1e4  # costs are scaled to about this, where the tolerances of HiGHS are negligible
TOLERANCE = 1e-8  # of the cost, taken off the bound for those tolerances
MOST_RANGE = 1e6  # a cut with terms this many times the cost is numerically unsafe, and is left out


def placement_program(
    problem: Problem, control: Control, price: Floats, *, whole: bool = True
) -> tuple[Program, Ints, Ints]:
    """Minimise the priced misses. Return the program, and its columns for the slots and for the hops' misses."""
    hops, caches = problem.hops, problem.caches
    program = Program(control)
    held = program.add_columns(np.zeros(len(caches.size)), problem.kept, problem.kept + caches.free, whole=whole)
    miss = program.add_columns(price, 0.0, 1.0)
    # miss >= the previous hop's miss - held, and a path starts with a miss of 1.
    hop = np.arange(len(hops))
    is_first = hop == hops.path_start[hops.hop_path]
    later = hop[~is_first]
    terms = (hop, miss, 1.0), (hop, held[hops.hop_slot], 1.0), (later, miss[later - 1], -1.0)
    program.add_rows(len(hop), is_first.astype(np.float64), np.inf, *terms)
    program.add_limits(cache_limits(problem, held, whole=whole), whole=whole)
    return program, held, miss


def cache_limits(problem: Problem, held: Ints, *, whole: bool) -> Limits:
    caches, free = problem.caches, np.flatnonzero(problem.caches.free)
    room = caches.room * (1 + FIT_TOLERANCE * whole)
    return Limits(problem.hops.slot_node[free], held[free], caches.size[free], room)


def close_gap(
    best: Incumbent, bound: float, control: Control, nodes: int | None = None, cuts: int | None = None
) -> float:
    """Improve `best` and return a bound at least as high. `nodes` and `cuts` limit the effort."""
    problem = best.problem
    costs, hops = problem.costs, problem.hops
    scale = max(costs.search_scale(best.value), best.value - bound)
    if best.gap(bound) <= TOLERANCE or not problem.caches.free.any():
        return bound if problem.caches.free.any() else best.value
    unit = scale / WORKING_SIZE
    if costs.is_linear:
        minorant = costs.minorant(hops.miss(best.held))
        # A hop dearer than the best plan is never missed by a better one, so its price can be capped.
        price = np.minimum(minorant.price, 2 * (best.value - minorant.constant)) / unit
        if price.max(initial=0.0) > MOST_RANGE * WORKING_SIZE:
            return bound
        program, held, miss = placement_program(problem, control, price)
        constant = minorant.constant
    else:
        program, held, miss = placement_program(problem, control, np.zeros(len(hops)))
        floor = costs.minorant(np.zeros(len(hops)))
        parts = program.add_columns(np.ones(len(floor.constants)), 0.0, np.inf)
        constant = floor.constant  # each part's column is its cost above this floor
        near = hops.miss(best.held)
        for point in (0 * near, 0.6 * near, 0.9 * near, near, 0.98 * near + 0.02, 0.9 * near + 0.1):
            _add_cuts(program, costs.minorant(point), floor, parts, miss, unit)
    problem.extend(program, held, unit)
    program.set(mip_rel_gap=0.0, mip_abs_gap=WORKING_SIZE * TOLERANCE, mip_max_nodes=nodes or 2**31 - 1)
    seen = {best.held.tobytes()}
    for _ in itertools.islice(itertools.count(), cuts):
        control.tell(f"HiGHS: gap {best.gap(bound):.3%}")
        program.suggest(held, best.held)
        values = program.solve()
        bound = max(bound, constant + program.integer_bound * unit - TOLERANCE * (scale + abs(constant) * 1e-3))
        found = None if values is None else np.rint(values[held]) + 0.0
        if found is not None:
            best.offer(found)
        if found is None or costs.is_linear or found.tobytes() in seen or control.halt:
            break
        if best.gap(bound) <= max(4 * TOLERANCE, control.gap if cuts else 0.0):
            break
        seen.add(found.tobytes())
        _add_cuts(program, costs.minorant(hops.miss(found)), floor, parts, miss, unit)
    return min(bound, best.value)


def _add_cuts(program: Program, cut: Minorant, floor: Minorant, parts: Ints, miss: Ints, unit: float) -> None:
    """For each part: its column >= its constant + its priced misses."""
    part = np.zeros(cut.prices.size, np.int64) if cut.part is None else cut.part.ravel()
    lower = (cut.constants - floor.constants) / unit
    limit = MOST_RANGE * WORKING_SIZE
    price = np.minimum(cut.prices.ravel() / unit, limit)  # lowering a price only weakens a cut
    used = (price > 1e-9) & (lower > -limit)[part]
    terms = (np.arange(len(parts)), parts, 1.0), (part[used], np.tile(miss, len(cut.prices))[used], -price[used])
    program.add_rows(len(parts), np.where(lower > -limit, np.minimum(lower, limit), -np.inf), np.inf, *terms)
