"""What may be bought: the terms of a sizing, checked against a scenario, and the simple ways to meet them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cachenet.arrays import Floats, dot, totals
from cachenet.errors import InputError, quote
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.solvers.core.budget import balance, first_fit
from cachenet.solvers.storage import Storage

NAMED = 5


@dataclass(frozen=True)
class Terms:
    budget: float | None = None
    price: float | None = None
    step: float | None = None
    max_sites: int | None = None

    def total_of(self, chosen: Plan) -> float:
        """What other ways of sizing may spend, to be compared with this plan."""
        return chosen.details["storage"]["spent"] if self.price else self.budget or 0.0


def storage_prices(scenario: Scenario) -> Floats:
    return np.nan_to_num(scenario.nodes.storage_price, nan=1.0)


def passing_sizes(scenario: Scenario) -> Floats:
    """By node: the size of all items that are requested through it. A larger cache could gain nothing."""
    hops = scenario.hops
    return totals(hops.slot_node, scenario.items.size[hops.slot_item], len(scenario.nodes))


def limits(scenario: Scenario, terms: Terms) -> Storage:
    """The nodes' own limits, with the terms. Raises `InputError` if they cannot all be met."""
    nodes, spell, step = scenario.nodes, scenario.spell_size, terms.step or 0.0
    least, most, price = np.nan_to_num(nodes.min_cache), nodes.max_cache, storage_prices(scenario)
    if step:
        least, most = _up(least, step), _down(most, step)
        for node in np.flatnonzero(least > most)[:1]:
            raise InputError(
                f"node {quote(nodes.name[node])}: no multiple of the step {spell(step)} lies between its min_cache "
                f"{spell(nodes.min_cache[node])} and its max_cache {spell(nodes.max_cache[node])}"
            )
    forced = np.flatnonzero(least)[np.argsort(-(least * price)[least > 0], kind="stable")]
    names = ", ".join(f"{quote(nodes.name[node])} {spell(least[node])}" for node in forced[:NAMED])
    names += f" and {len(forced) - NAMED:,} more" if len(forced) > NAMED else ""
    if terms.max_sites is not None and len(forced) > terms.max_sites:
        raise InputError(f"max_sites is {terms.max_sites}, but {len(forced):,} nodes have a min_cache: {names}")
    total = math.inf if terms.budget is None else terms.budget
    if (needed := dot(price, least)) > total * (1 + FIT_TOLERANCE):
        raise InputError(
            f"the budget {spell(total)} is {spell(needed - total)} short of the {spell(needed)} that the nodes' "
            f"min_cache takes{', in whole steps' if step else ''}: {names}"
        )
    sites = math.inf if terms.max_sites is None else terms.max_sites
    return Storage(least, most, price, max(total, needed), step=step, sites=sites)


def useful_caches(scenario: Scenario, storage: Storage) -> Floats:
    """By node: the largest cache that it may have, can afford and could fill."""
    spare, price = storage.total - dot(storage.price, storage.least), storage.price
    affordable = storage.least + np.divide(spare, price, out=np.full(len(price), np.inf), where=price > 0)
    most = np.minimum(storage.most, _down(affordable, storage.step) if storage.step else affordable)
    return np.minimum(most, storage.caches_for(passing_sizes(scenario)))


def shared_out(scenario: Scenario, storage: Storage, total: float, *, by_traffic: bool) -> Floats:
    """Caches for the same total, equal or in proportion to each node's own traffic, as far as the limits allow.

    A node through which nothing is requested gets only its least. If sites are limited, the busiest are taken.
    """
    traffic = totals(scenario.demand.node, scenario.traffic, len(scenario.nodes))
    weight = (traffic if by_traffic else 1.0) * (passing_sizes(scenario) > 0) * (storage.most > 0)
    if storage.sites < len(weight):
        weight[np.lexsort((-traffic, weight == 0, storage.least == 0))[int(storage.sites) :]] = 0.0
    most = np.where(weight > 0, np.minimum(storage.most, storage.least + total / np.maximum(storage.price, 1e-9)), 0.0)

    def caches(scarcity: float) -> Floats:
        return np.maximum(storage.least, np.minimum(weight / scarcity, most) if scarcity else most)

    exact = caches(balance(lambda at: dot(storage.price, caches(at)) - total, 0.0, 1.0))
    cache = np.maximum(storage.least, exact * (1 - 1e-5))  # the root is not exact
    if not (unit := storage.step or _item_unit(scenario)):
        return cache
    # Round down, and give what is left to the largest remainders.
    cache = np.maximum(storage.least, _down(cache, unit))
    raised = np.minimum(_down(cache, unit) + unit, _down(most, unit))
    ranked = np.flatnonzero(raised > cache)[np.argsort((cache - exact)[raised > cache], kind="stable")]
    ranked = ranked[first_fit((storage.price * (raised - cache))[ranked], total - dot(storage.price, cache))]
    cache[ranked] = raised[ranked]
    return cache


def _item_unit(scenario: Scenario) -> float:
    """The size of every item, if they have one: a part of it would be wasted."""
    size = scenario.items.size
    return float(size[0]) if len(size) and (size == size[0]).all() else 0.0


def _up(size: Floats, step: float) -> Floats:
    return np.ceil(size / step * (1 - FIT_TOLERANCE)) * step


def _down(size: Floats, step: float) -> Floats:
    return np.floor(size / step * (1 + FIT_TOLERANCE)) * step
