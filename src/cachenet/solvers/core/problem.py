"""What every method is given, and what it hands back."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, dot, totals
from cachenet.errors import InputError
from cachenet.model.placement import FIT_TOLERANCE, SHARE_TOLERANCE, Placement
from cachenet.model.stations import ServiceRates
from cachenet.objectives.base import Costs

if TYPE_CHECKING:
    from cachenet.solvers.core.budget import Budget
    from cachenet.solvers.core.highs import Program


class Caches(NamedTuple):
    """The capacity constraints. Only free slots are decided, and `room` is what is left for them."""

    node_start: Ints  # offsets of slots, by node
    size: Floats  # by slot
    free: Bools  # by slot: neither kept nor too large
    room: Floats  # by node
    holding_price: Floats  # by slot


class Problem:
    """Costs to minimise over placements that fit the caches and include the `keep` placement."""

    budget: Budget | None = None  # one more constraint, on all nodes together
    start: Floats | None = None  # by slot: shares to start from, which need not fit

    def __init__(self, costs: Costs, keep: Placement | None = None) -> None:
        scenario, hops = costs.scenario, costs.hops
        self.costs, self.hops, self.scenario = costs, hops, scenario
        self.keep = Placement.from_names(scenario, {}) if keep is None else keep
        if not self.keep.is_whole:
            raise InputError("keep: only whole items can be kept, but the placement holds shares")
        nothing = np.zeros(len(hops.slot_item))
        self.kept = self.keep.on_slots(hops) if len(self.keep.node) else nothing
        size = scenario.items.size[hops.slot_item]
        room = np.maximum(scenario.nodes.cache - self.keep.used, 0.0)
        free = (self.kept == 0) & hops.per_slot(room > 0)
        if costs.must_fit:
            room = usable(room, scenario.items.size)
            free &= size <= hops.per_slot(room * (1 + FIT_TOLERANCE))
        price = costs.holding_price
        self.is_priced = price is not None
        self.caches = Caches(hops.node_start, size, free, room, nothing if price is None else price)

    def varied(self, **changes: Any) -> Problem:
        """The problem with other fields of `caches`, or other attributes."""
        varied = copy.copy(self)
        varied.is_priced |= "holding_price" in changes
        varied.caches = self.caches._replace(**{key: changes.pop(key) for key in Caches._fields if key in changes})
        vars(varied).update(changes)
        return varied

    def with_room(self, room: Floats) -> Problem:
        """The problem with no more room than it has now."""
        caches = self.caches
        room = usable(room, caches.size) if self.costs.must_fit else room
        limit = room[self.hops.slot_node] * (1 + FIT_TOLERANCE)
        return self.varied(room=room, free=caches.free & (caches.size <= limit if self.costs.must_fit else limit > 0))

    def used(self, held: Floats) -> Floats:
        """By node: the room that the free slots take."""
        return totals(self.hops.slot_node, held * self.caches.size * self.caches.free, len(self.caches.room))

    @property
    def kept_value(self) -> float:
        return self.value(self.kept) if len(self.keep.node) else self.costs.empty_value

    def value(self, held: Floats) -> float:
        value = self.costs.miss_cost(held) + self.holding_cost(held)
        return value + self.budget.charge(self, held) if self.budget else value

    def holding_cost(self, held: Floats) -> float:
        return dot(self.caches.holding_price, held) if self.is_priced else 0.0

    def net(self, worth: Floats) -> Floats:
        """By slot: `worth` less the holding price."""
        return worth - self.caches.holding_price if self.is_priced else worth

    def extend(self, program: Program, held: Ints, unit: float) -> None:
        """Add to a program for HiGHS what the problem has besides misses and caches. Its costs are in `unit`s."""
        # HiGHS cannot take much higher prices, and a lower one only weakens what it proves.
        program.call("changeColsCost", len(held), held, np.minimum(self.caches.holding_price / unit, 1e10))
        if self.budget:
            self.budget.extend(self, program, held, unit)

    def placement(self, held: Floats) -> Placement:
        slot, keep = np.flatnonzero(held > self.kept), self.keep
        return Placement(
            self.scenario,
            np.concatenate((keep.node, np.searchsorted(self.hops.node_start, slot, "right") - 1)),
            np.concatenate((keep.item, self.hops.slot_item[slot])),
            np.concatenate((keep.share, np.minimum(held[slot], 1.0))),
        )

    def within_room(self, held: Floats) -> Floats:
        """Scale down the shares at any node that an inexact step left a little over its room."""
        caches, node, used = self.caches, self.hops.slot_node, self.used(held)
        shrink = np.divide(caches.room, used, out=np.ones(len(used)), where=used > caches.room * (1 + SHARE_TOLERANCE))
        return np.where(caches.free, held * shrink[node], held)


class Incumbent:
    """The best placement offered so far."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.held, self.value = problem.kept, problem.kept_value

    def offer(self, held: Floats, *, copy: bool = True) -> float:
        value = self.problem.value(held)
        if value < self.value:
            self.held, self.value = held.copy() if copy else held, value
        return value

    def gap(self, bound: float) -> float:
        return self.problem.costs.search_gap(self.value, bound)


def usable(room: Floats, size: Floats) -> Floats:
    """Round down to a multiple of the sizes' common divisor: whole items can use no more."""
    if not len(size):
        return room
    unit = size[0]
    if (size != unit).any():
        if (size % 1).any() or size.max() > 2**53:
            return room
        unit = np.gcd.reduce(size.astype(np.int64))
    units = room / unit
    return np.floor(units + np.minimum(units * FIT_TOLERANCE, 0.5)) * unit


@dataclass
class Solution:
    """A method's decisions. A method that proves no bound leaves it to the default solver."""

    held: Floats  # by slot, kept items included
    placement: Placement | None = None  # given only if it has items that lie on no path, and so in no slot
    path_shares: Floats | None = None
    queue_rates: ServiceRates | None = None
    bound: float | None = None
    cache_worth: Floats | None = None  # by node: the fall in cost per extra unit of cache
    stopped: str = "done"
    verdict: tuple[str, bool] | None = None  # if not feasible: the explanation, and whether no plan can be
    details: dict[str, Any] = field(default_factory=dict)
    method: dict[str, Any] = field(default_factory=dict)  # its name and options
    seconds: float | None = None
