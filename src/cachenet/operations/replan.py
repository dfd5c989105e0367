"""Planning from the previous plan: a new copy must earn its fill within the horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from cachenet.arrays import Floats, Ints, dot, find, pair_keys
from cachenet.errors import InputError, note, quote
from cachenet.kernels import in_blocks, kernel
from cachenet.model.details import Changes
from cachenet.model.placement import FIT_TOLERANCE, Placement, item_lookup
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.objective import Objective
from cachenet.solvers.core.budget import ChangeCap, first_fit
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem, Solution
from cachenet.solvers.core.reduction import Core
from cachenet.solvers.core.relaxation import PricedPaths
from cachenet.solvers.solve import as_plan, run_method, with_charge


@dataclass(frozen=True)
class Terms:
    """What the caches hold now, and what changing that costs."""

    previous: Mapping[str, Any]  # a placement, perhaps for another catalog or for larger caches
    horizon: float  # how long the new plan will stand, in the demand's unit of time
    max_change: float | None = None  # the most size of all new copies together
    fill_price: float = 1.0  # what a fill costs, as a multiple of a response on the same links


def check_fit(objective: Objective, method: str) -> None:
    if objective.chooses_routes or objective.holds_shares:
        fault = "chooses routes" if objective.chooses_routes else "holds items part of the time"
        raise InputError(f"this {objective.name} objective {fault}, so it cannot start from a previous plan")
    if method not in ("default", "exact"):
        raise InputError(f"the method {method} cannot start from a previous plan; use default or exact")


def replan(problem: Problem, terms: Terms, control: Control, method: str = "default", with_bound: bool = True) -> Plan:
    """The plan that does best once fills are paid. `with_bound` adds a second search, for the bound without them."""
    costs = problem.costs
    old, retired = _known_copies(problem.scenario, terms.previous)
    # A cost that is not linear prices a fill by its slopes, which are taken at the plan that ignores the past.
    fresh = None if costs.is_linear else run_method(problem, control, method, {})
    if fresh and fresh.verdict:
        return as_plan(problem, fresh, control)
    price = costs.minorant(problem.hops.miss(fresh.held) if fresh else np.empty(0)).price
    priced, fill = _priced(problem, old, price, terms)
    solution = _search(priced, price, control, method)
    placement = _with_old_copies(problem, solution.held, old, price)
    held, priced_bound = placement.on_slots(problem.hops), solution.bound
    if fresh is None and with_bound:
        fresh = run_method(problem, control, method, {})
    proof = fresh or Solution(held)
    solution = replace(solution, placement=placement, bound=proof.bound, cache_worth=proof.cache_worth)
    plan = as_plan(problem, replace(solution, seconds=control.seconds), control)
    changes = _changes(old, retired, placement, terms) | _figures(problem, plan, dot(fill, held), priced_bound)
    return replace(plan, details=plan.details | {"changes": cast(Changes, changes)})


def _known_copies(scenario: Scenario, previous: Mapping[str, Any]) -> tuple[Placement, dict[str, list[str]]]:
    """The previous copies that the scenario still has a node and an item for, and by node the names of the others."""
    if not isinstance(previous, Mapping):
        raise InputError(f"previous must be a plan, or map each node to its items, not a {type(previous).__name__}")
    names = {str(node): _held_items(node, contents) for node, contents in previous.items()}
    nodes, wanted = {name: index for index, name in enumerate(scenario.nodes.name)}, set().union(*names.values())
    if scenario.chunk_size is None:
        items = {name: [index] for index, name in enumerate(scenario.items.name) if name in wanted}
    else:
        items = item_lookup(scenario)
    pairs = {(nodes[node], at) for node in names if node in nodes for item in names[node] for at in items.get(item, ())}
    unknown = {node: [item for item in held if node not in nodes or item not in items] for node, held in names.items()}
    retired = {node: sorted(held) for node, held in unknown.items() if held}
    if retired and not pairs:
        note("no copy of the previous plan has a node and an item of this scenario, so every copy counts as new")
    at, item_at = np.array(list(pairs), np.int32).reshape(-1, 2).T
    return Placement(scenario, at, item_at, np.ones(len(pairs))), retired


def _held_items(node: Any, contents: Any) -> set[str]:
    if isinstance(contents, list | tuple | set | frozenset):
        return set(map(str, contents))
    if not isinstance(contents, Mapping) or any(share not in (0, 1) for share in contents.values()):
        raise InputError(f"previous: node {quote(node)} must hold whole items: a list, or each with the share 1")
    return {str(item) for item, share in contents.items() if share}


def _priced(problem: Problem, old: Placement, price: Floats, terms: Terms) -> tuple[Problem, Floats]:
    """The problem with a price on each new copy, and those prices by slot."""
    hops, caches, before = problem.hops, problem.caches, old.on_slots(problem.hops)
    paths, sums = PricedPaths(hops.path_start, hops.hop_slot, price, np.empty(0)), np.zeros((len(before), 2))
    in_blocks(_add_upstream_costs, hops.path_blocks, paths, problem.scenario.demand.rate[hops.path_row], before, sums)
    cost, rate = sums.T
    fill = np.divide(
        cost * (terms.fill_price / terms.horizon), rate, np.zeros(len(rate)), where=(rate > 0) & (before == 0)
    )
    priced = problem.varied(holding_price=caches.holding_price + fill, start=before)
    if terms.max_change is None:
        return priced, fill
    forced = _size(problem.keep, _lacking(problem.keep, old))
    if forced > terms.max_change * (1 + FIT_TOLERANCE):
        raise InputError(
            f"the kept items alone add {forced:g} to the previous plan, over max_change {terms.max_change:g}"
        )
    limit = max(0.0, terms.max_change - forced)
    free = caches.free & ((before > 0) | (caches.size <= limit * (1 + FIT_TOLERANCE)))
    return priced.varied(free=free, budget=ChangeCap(limit)), fill


@kernel
def _add_upstream_costs(first: int, last: int, paths: PricedPaths, rate: Floats, before: Floats, sums: Floats) -> None:
    """By slot, over the paths through it: the cost of reaching the next previous copy or the server, and the rate."""
    for path in range(first, last):
        upstream = 0.0
        for hop in range(paths.path_start[path + 1] - 1, paths.path_start[path] - 1, -1):
            slot = paths.hop_slot[hop]
            upstream += paths.price[hop]
            sums[slot, 0] += upstream
            sums[slot, 1] += rate[path]
            upstream *= 1.0 - before[slot]


def _search(problem: Problem, price: Floats, control: Control, method: str) -> Solution:
    """Under a linear cost, no best plan has a copy that could never earn its fill. The bound holds without those."""
    if not problem.costs.is_linear:
        return run_method(problem, control, method, {})
    # A copy that would exactly break even stays out, however the sums round.
    earns = problem.hops.gradient(np.zeros(len(problem.kept)), price) > problem.caches.holding_price * (1 + 1e-12)
    core = Core(problem, (problem.caches.free & earns) | (problem.kept > 0))
    solution = run_method(core.problem.with_room(problem.caches.room), control, method, {})
    return replace(solution, held=core.widen(solution.held))


def _with_old_copies(problem: Problem, held: Floats, old: Placement, price: Floats) -> Placement:
    """Leave old copies in the room that is left over, first those that would save most on their own."""
    new, scenario, hops = problem.placement(held), problem.scenario, problem.hops
    if problem.is_priced:  # by the objective itself, so an idle copy is not free
        return new
    spare = _lacking(old, new)
    node, item = old.node[spare], old.item[spare]
    worth = np.append(hops.gradient(np.zeros(len(held)), price), 0.0)[hops.slots_of(node, item)]
    size, stays = scenario.items.size[item], np.zeros(len(item), np.bool_)
    ranked = np.lexsort((-worth / size, node))
    for here in np.split(ranked, np.flatnonzero(np.diff(node[ranked])) + 1) if len(ranked) else ():
        stays[here[first_fit(size[here], scenario.nodes.cache[node[here[0]]] - new.used[node[here[0]]])]] = True
    node, item = np.concatenate((new.node, node[stays])), np.concatenate((new.item, item[stays]))
    return Placement(scenario, node, item, np.ones(len(node)))


def _lacking(copies: Placement, other: Placement) -> Ints:
    """Which of `copies` the other placement lacks."""
    return np.flatnonzero(find(pair_keys(other.node, other.item), pair_keys(copies.node, copies.item)) < 0)


def _size(copies: Placement, chosen: Ints) -> float:
    return float(copies.scenario.items.size[copies.item[chosen]].sum())


def _names(copies: Placement, chosen: Ints) -> dict[str, list[str]]:
    part = Placement(copies.scenario, copies.node[chosen], copies.item[chosen], copies.share[chosen])
    return {node: list(items) for node, items in part.items()}


def _changes(old: Placement, retired: dict[str, list[str]], new: Placement, terms: Terms) -> dict[str, Any]:
    added, dropped = _lacking(new, old), _lacking(old, new)
    gone = _names(old, dropped)
    return {
        "horizon": terms.horizon,
        "max_change": terms.max_change,
        "added": _names(new, added),
        "dropped": {node: gone.get(node, []) + retired.get(node, []) for node in gone | retired},
        "added_size": _size(new, added),
        "dropped_size": _size(old, dropped),
        "unchanged": len(new.node) - len(added),
    }


def _figures(problem: Problem, plan: Plan, fills: float, bound: float | None) -> dict[str, Any]:
    figures = with_charge(problem.costs, plan, fills, bound)
    return dict(zip(("fill_cost", "priced_value", "priced_bound", "priced_gap"), figures, strict=True))
