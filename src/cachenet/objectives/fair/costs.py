"""Minus the total utility, its tangents, and the equally distributed equivalent of a plan's gains."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.kernels import kernel
from cachenet.model.details import PartyGain, PlanDetails
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.base import Costs, Minorant, Pricer, relative_gap
from cachenet.objectives.groups import Groups, make_groups, tangent_points

if TYPE_CHECKING:
    from cachenet.objectives.fair import Fair

WIDEST = 200 * math.log(10)  # utilities are scaled to stay under 1e200
WORST_OFF = 5


def party_keys(scenario: Scenario, fairness: str) -> Ints:
    """By demand row: a number that the rows of one party share."""
    demand = scenario.demand
    return {"request": demand.request, "item": scenario.items.content[demand.item], "user": demand.node}[fairness]


def alpha_utility(gain: Floats, alpha: float) -> Floats:
    """Of gains to which any epsilon has been added."""
    return np.log(gain) if alpha == 1 else gain ** (1 - alpha) / (1 - alpha)


class FairCosts(Costs):
    """The cost is minus the total utility. Gains are in units of `reference`, so that no power overflows.

    Parties that can never gain are left out until a plan is appraised: their utility could swamp all the others'.
    """

    objective: Fair

    def __init__(self, objective: Fair, scenario: Scenario) -> None:
        super().__init__(objective, scenario)
        demand, hops, alpha = scenario.demand, scenario.hops, objective.alpha
        self.party_key, self.first_row, party = np.unique(
            party_keys(scenario, objective.fairness), return_index=True, return_inverse=True
        )
        self.path_party = party[hops.path_row].astype(np.int32)
        self.hop_party = hops.per_hop(party.astype(np.int32))
        self.weight = objective.hop_cost(scenario, hops)
        self.reference = _reference(objective, float(self._gains(np.zeros(len(hops))).max(initial=0.0)))
        self.weight /= self.reference
        self.full = self._gains(np.zeros(len(hops)))
        self.shift = objective.epsilon / self.reference if alpha >= 1 else 0.0
        self.log_unit = (1 - alpha) * math.log(self.reference)  # of a utility

        # With one path to a party, its gain depends on the first hit alone, and any utility of that is linear.
        self.is_linear = alpha == 0 or (len(self.party_key) == len(demand) and not objective.randomized)
        is_plain = self.is_linear or self.is_fractional
        self.has_own_slots = objective.fairness == "item" and not is_plain
        self.estimators = ("exact", "sampling") if self.is_linear else ("sampling",)
        fits = scenario.items.size[hops.slot_item] <= scenario.nodes.cache[hops.slot_node] * (1 + FIT_TOLERANCE)
        most = self._gains(hops.miss(fits.astype(np.float64)))
        self.can_gain = most > 0
        self.most_equivalent = self._equivalent(most)

    def _gains(self, miss: Floats) -> Floats:
        return _party_gains(self.hop_party, self.weight, miss, np.zeros(len(self.party_key)))

    def gains(self, miss: Floats) -> Floats:
        """By party: the cost saved per unit time."""
        return self._gains(miss) * self.reference

    def _utility(self, gain: Floats) -> Floats:
        return alpha_utility(gain + self.shift, self.objective.alpha)

    def value(self, miss: Floats) -> float:
        return -float(self._utility(self._gains(miss))[self.can_gain].sum())

    @cached_property
    def _upstream(self) -> Floats:
        """By hop: the row's gain from a hit there."""
        return _suffix_sums(self.hops.path_start, self.weight, np.empty(len(self.hops)))

    @cached_property
    def _linear_minorant(self) -> Minorant:
        exact = self._minorant_at(np.zeros(len(self.full)), np.zeros(len(self.full)))
        return Minorant(np.array([exact.constant]), exact.prices)

    def minorant(self, miss: Floats) -> Minorant:
        if self.is_linear:
            return self._linear_minorant
        gain = self._gains(miss)
        if not self.is_fractional:
            point = tangent_points(self.hop_party, self._upstream, self.weight, 1 - miss, gain)
            return self._minorant_at(point, point)
        # Under alpha 1 the utility's slope at no gain is infinite.
        point = gain if self.shift else np.maximum(gain, 1e-9 * self.full)
        return self._minorant_at(point, np.full(len(gain), np.inf))

    def pricer(self) -> Pricer:
        """A party with few rows has prices that jump as its hits pass 1. Mixing in the old ones calms that."""
        follow = super().pricer()
        if self.is_fractional or self.objective.fairness == "user":
            return follow
        recent: list[Minorant] = []

        def calmly(miss: Floats) -> Minorant:
            new = follow(miss)
            if len(recent) > 2:
                old = recent.pop()
                new = Minorant(0.7 * old.constants + 0.3 * new.constants, 0.7 * old.prices + 0.3 * new.prices, new.part)
            recent.append(new)
            return new

        return calmly

    def _minorant_at(self, point: Floats, knee: Floats) -> Minorant:
        """Each party's tangent at `point`. A row's own gain counts along the curve instead once it passes `knee`.

        That curve is concave and starts at 0, so for whole placements its sum over rows is at least its value at
        the party's total. This keeps a sliver of a copy from being worth nearly as much as the copy.
        """
        alpha, hops = float(self.objective.alpha), self.hops
        moved = point + self.shift
        slope = np.power(moved, -alpha, out=np.zeros(len(point)), where=moved > 0)
        intercept = self._utility(point) - slope * point
        tangents = Tangents(knee, slope, intercept, alpha, self.shift)
        constants, price = _price_rows(hops.path_start, self.path_party, self.weight, self._upstream, tangents)
        price *= self.can_gain[self.hop_party]
        return Minorant(constants * self.can_gain, price[np.newaxis], self.hop_party[np.newaxis])

    def groups(self, miss: Floats) -> Groups:
        if self.is_linear:
            return super().groups(miss)
        power = 1.0 - self.objective.alpha
        curve: Any = {"factor": self.can_gain / -(power or 1), "offset": self.full, "scale": -1.0, "power": power}
        return make_groups(self.hop_party[np.newaxis], self.weight, np.zeros(len(self.full)), **curve, shift=self.shift)

    def gap_scale(self, value: float) -> float:
        return self.empty_value - value

    def _equivalent(self, gains: Floats) -> float:
        """The gain that, given to each party that can gain, would have the same utility as these."""
        moved, power = gains[self.can_gain] + self.shift, 1.0 - self.objective.alpha
        if not moved.any():
            return 0.0
        unit = moved.min() if power < 0 else moved.max()  # so that no power overflows
        mean = np.mean((moved / unit) ** power) ** (1 / power) if power else np.exp(np.log(moved / unit).mean())
        return max(0.0, float(unit * mean) - self.shift)

    def _equivalent_of(self, cost: float) -> float:
        """The same, from a cost or a bound on it."""
        utility, power = np.float64(-cost / max(1, self.can_gain.sum())), 1.0 - self.objective.alpha
        with np.errstate(divide="ignore", over="ignore"):
            moved = np.maximum(utility * power, 0.0) ** (1 / power) if power else np.exp(utility)
        return min(max(0.0, float(moved) - self.shift), self.most_equivalent)

    def search_scale(self, value: float) -> float:
        """Gains far above epsilon make the gap tiny for any plan, so the equivalent gain must meet it too."""
        gain = self._equivalent_of(value)
        with np.errstate(divide="ignore", over="ignore"):
            slope = np.float64(gain + self.shift) ** -self.objective.alpha
        return min(self.gap_scale(value), float(self.can_gain.sum() * slope * gain)) if gain else self.gap_scale(value)

    def search_gap(self, value: float, bound: float) -> float:
        gain, most = self._equivalent_of(value), self._equivalent_of(bound)
        return max(relative_gap(value, bound, self.gap_scale(value)), relative_gap(most, gain, most))

    def shown(self, value: float, exponent: int = 0) -> float | None:
        if value == 0 or (self.log_unit == 0 and exponent == 0):
            return -value + 0.0
        size = math.log(abs(value)) + self.log_unit - exponent * math.log(10)
        return math.copysign(math.exp(size), -value) if size < 709 else None

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        miss = self.miss_of(plan)
        value, gains = self.value(miss), self._gains(miss)
        plan = self.with_figures(plan, value, self.empty_value, bound)
        details = self._details(gains, bound)
        if (best := plan.details.get("efficient_gain")) is not None:
            details["price_of_fairness"] = max(0.0, 1 - details["total_gain"] / best) if best else 0.0
        left_out, when_empty = (-float(self._utility(gain[~self.can_gain]).sum()) for gain in (gains, 0 * gains))
        least = None if bound is None else min(bound, value) if math.isclose(bound, value, rel_tol=1e-9) else bound
        costs = value + left_out, self.empty_value + when_empty, None if least is None else least + left_out
        exponent = 0
        if self.shown(value + left_out) is None:  # beyond floating point: state the figures in units of a power of ten
            exponent = int((math.log(abs(value + left_out)) + self.log_unit) / math.log(10))
            details["utility_exponent"] = exponent
        figures = [None if cost is None else self.shown(cost, exponent) for cost in costs]
        return replace(plan, value=figures[0], baseline=figures[1], bound=figures[2], details=plan.details | details)

    def _details(self, gains: Floats, bound: float | None) -> PlanDetails:
        equivalent, gains = self._equivalent(gains), gains * self.reference
        able = gains[self.can_gain]
        details: PlanDetails = {
            "total_gain": float(gains.sum()),
            "parties": len(gains),
            "parties_without_gain": int((gains == 0).sum()),
            "parties_that_cannot_gain": len(gains) - len(able),
            "jain_index": float(able.sum() ** 2 / (len(able) * dot(able, able))) if able.any() else 1.0,
            "worst_off": [self._describe(party, gains) for party in self._worst_off(gains)],
            "equivalent_gain": equivalent * self.reference,
        }
        if bound is not None:
            most = max(self._equivalent_of(bound), equivalent)
            details["equivalent_bound"] = most * self.reference
            details["equivalent_gap"] = relative_gap(most, equivalent, most)
        return details

    def _worst_off(self, gains: Floats) -> Ints:
        """The parties with the least gain among those that have a cost to save, the dearest first."""
        paying = np.flatnonzero(self.full > 0)
        if len(paying) > WORST_OFF:
            paying = paying[gains[paying] <= np.partition(gains[paying], WORST_OFF)[WORST_OFF]]
        return paying[np.lexsort((-self.full[paying], gains[paying]))[:WORST_OFF]]

    def _describe(self, party: int, gains: Floats) -> PartyGain:
        scenario, row = self.scenario, self.first_row[party]
        node = scenario.nodes.name[scenario.demand.node[row]]
        content = scenario.items.content_name[scenario.items.content[scenario.demand.item[row]]]
        name = {"user": node, "item": content, "request": f"{content} at {node}"}[self.objective.fairness]
        return {"party": name, "gain": float(gains[party]), "most": float(self.full[party] * self.reference)}


def _reference(objective: Fair, largest: float) -> float:
    """A unit of gain in which all utilities fit floating point, or else those of the lowest gains do."""
    steepness = objective.alpha - 1
    if steepness <= 0:
        return 1.0
    low, high = math.log(objective.epsilon), math.log(largest + objective.epsilon)
    if steepness * max(abs(low), abs(high)) < WIDEST:
        return 1.0
    if steepness > 1e9:  # a rounding error in the unit would itself overflow
        return float(objective.epsilon)
    return math.exp(min((low + high) / 2, low + WIDEST / steepness))


@kernel
def _party_gains(hop_party: Ints, weight: Floats, miss: Floats, gains: Floats) -> Floats:
    for hop in range(len(weight)):
        gains[hop_party[hop]] += weight[hop] * (1.0 - miss[hop])
    return gains


@kernel
def _suffix_sums(path_start: Ints, weight: Floats, sums: Floats) -> Floats:
    for path in range(len(path_start) - 1):
        total = 0.0
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            total += weight[hop]
            sums[hop] = total
    return sums


class Tangents(NamedTuple):
    knee: Floats  # by party
    slope: Floats
    intercept: Floats
    alpha: float
    shift: float


@kernel
def _price_rows(
    path_start: Ints, path_party: Ints, weight: Floats, upstream: Floats, tangents: Tangents
) -> tuple[Floats, Floats]:
    """Return each party's constant, and each hop's price."""
    knee, slope, intercept, alpha, shift = tangents
    constants, curved_rows, price = np.zeros(len(knee)), np.zeros(len(knee)), np.empty(len(weight))
    for path in range(len(path_party)):
        party = path_party[path]
        straight, utility, is_curved = 0.0, intercept[party], False
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            if upstream[hop] <= knee[party]:
                price[hop] = slope[party] * weight[hop]
                straight += price[hop]
                utility = intercept[party] + straight
            else:
                gain = upstream[hop] + shift
                higher = np.log(gain) if alpha == 1 else gain ** (1 - alpha) / (1 - alpha)
                price[hop], utility, is_curved = max(0.0, higher - utility), higher, True
        constants[party] -= utility if is_curved else straight
        curved_rows[party] += is_curved
    for party in range(len(knee)):
        constants[party] += (curved_rows[party] - 1) * intercept[party]
    return constants, price
