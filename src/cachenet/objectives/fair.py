"""Alpha-fair utilities of the caching gain (Liu, Li, Ma, Ioannidis and Yeh, "Fair Caching Networks")."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.errors import InputError, check_choice, check_flag, check_number
from cachenet.kernels import kernel
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.tariff import Tariff
from cachenet.objectives.base import Costs, Minorant, Objective, Pricer
from cachenet.objectives.cost import Cost
from cachenet.objectives.groups import Groups, make_groups, tangent_points

WIDEST = 200 * math.log(10)  # utilities are scaled to stay under 1e200
WORST_OFF = 5


@dataclass(frozen=True, kw_only=True)
class Fair(Tariff, Objective):
    """Maximise the sum over parties of an alpha-fair utility of the cost that caching saves them.

    - `alpha`: 0 is plain cost, 1 is proportional fairness, and large values approach max-min fairness.
    - `epsilon`: added to each gain when `alpha >= 1`, so that a party without gain has a finite utility.
    - `fairness`: a party is a `"request"`, an `"item"` or a `"user"` (a requesting node).
    - `randomized`: caches hold items part of the time, and utilities are of the expected gains.
    - `cost_per`, `request_cost`: as for `Cost`.
    """

    name = "fair"
    alpha: float = 1.0
    epsilon: float = 1.0
    fairness: str = "request"
    randomized: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha)
        check_number("epsilon", self.epsilon)
        check_choice("fairness", self.fairness, ("request", "item", "user"))
        check_flag("randomized", self.randomized)
        if self.alpha >= 1 and self.epsilon == 0:
            raise InputError(
                "epsilon must be above 0 when alpha is 1 or more: a party without gain would have a utility of "
                "minus infinity, and then plans cannot be compared; a tiny epsilon such as 1e-9 works"
            )

    def bind(self, scenario: Scenario) -> FairCosts:
        return FairCosts(self, scenario)


def party_keys(scenario: Scenario, fairness: str) -> Ints:
    """By demand row: a number that the rows of one party share."""
    demand = scenario.demand
    return {"request": demand.request, "item": scenario.items.content[demand.item], "user": demand.node}[fairness]


def alpha_utility(gain: Floats, alpha: float) -> Floats:
    """Of gains to which any epsilon has been added."""
    return np.log(gain) if alpha == 1 else gain ** (1 - alpha) / (1 - alpha)


class FairCosts(Costs):
    """The cost is minus the total utility. Gains are in units of `reference`, so that no power overflows."""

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

        self.is_fractional = objective.randomized
        # With one path to a party, its gain depends on the first hit alone, and any utility of that is linear.
        self.is_linear = alpha == 0 or (len(self.party_key) == len(demand) and not objective.randomized)
        is_plain = self.is_linear or self.is_fractional
        self.has_own_slots = objective.fairness == "item" and not is_plain
        self.estimators = ("exact", "sampling") if self.is_linear else ("sampling",)
        self.efficient = Cost(cost_per=objective.cost_per, request_cost=objective.request_cost)

    def _gains(self, miss: Floats) -> Floats:
        return _party_gains(self.hop_party, self.weight, miss, np.zeros(len(self.party_key)))

    def gains(self, miss: Floats) -> Floats:
        """By party: the cost saved per unit time."""
        return self._gains(miss) * self.reference

    def _utility(self, gain: Floats) -> Floats:
        return alpha_utility(gain + self.shift, self.objective.alpha)

    def value(self, miss: Floats) -> float:
        return -float(self._utility(self._gains(miss)).sum())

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
        constants, price = np.zeros(len(point)), np.empty(len(hops))
        curved_rows = np.zeros(len(point))
        _price_rows(
            *(hops.path_start, self.path_party, self.weight, self._upstream, knee, slope, intercept),
            *(alpha, self.shift, constants, curved_rows, price),
        )
        return Minorant(constants + (curved_rows - 1) * intercept, price[np.newaxis], self.hop_party[np.newaxis])

    def groups(self, miss: Floats) -> Groups:
        if self.is_linear:
            return super().groups(miss)
        power = 1.0 - self.objective.alpha
        return make_groups(
            self.hop_party[np.newaxis], self.weight, np.zeros(len(self.full)),
            factor=-1 / (power or 1), offset=self.full, scale=-1.0, power=power, shift=self.shift,
        )  # fmt: skip

    def gap_scale(self, value: float) -> float:
        return self.empty_value - value

    def search_scale(self, value: float) -> float:
        if self.objective.alpha <= 1:
            return self.gap_scale(value)
        # The gain over empty caches is then mostly the first hit of each party, and would hide all else.
        return min(self.gap_scale(value), max(value - self.least_value, 1e-9 * value))

    def shown(self, value: float, exponent: int = 0) -> float | None:
        if value == 0 or (self.log_unit == 0 and exponent == 0):
            return -value + 0.0
        size = math.log(abs(value)) + self.log_unit - exponent * math.log(10)
        return math.copysign(math.exp(size), -value) if size < 709 else None

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        miss = self.hops.miss(plan.placement.on_slots(self.hops))
        value, gains = self.value(miss), self.gains(miss)
        plan = self.with_figures(plan, value, self.empty_value, bound)
        square = dot(gains, gains)
        details = {
            "total_gain": float(gains.sum()),
            "parties": len(gains),
            "parties_without_gain": int((gains == 0).sum()),
            "jain_index": float(gains.sum() ** 2 / (len(gains) * square)) if square else 1.0,
            "worst_off": [self._describe(party, gains) for party in self._worst_off(gains)],
        }
        if (best := plan.details.get("efficient_gain")) is not None:
            details["price_of_fairness"] = max(0.0, 1 - gains.sum() / best) if best else 0.0
        if plan.value is None:  # beyond floating point: state the figures in units of a power of ten
            exponent = details["utility_exponent"] = int((math.log(abs(value)) + self.log_unit) / math.log(10))
            figures = [
                None if cost is None else self.shown(cost, exponent) for cost in (value, self.empty_value, bound)
            ]
            plan = replace(plan, value=figures[0], baseline=figures[1], bound=figures[2])
        return replace(plan, details=plan.details | details)

    def _worst_off(self, gains: Floats) -> Ints:
        """The parties with the least gain among those that have a cost to save, the dearest first."""
        paying = np.flatnonzero(self.full > 0)
        if len(paying) > WORST_OFF:
            paying = paying[gains[paying] <= np.partition(gains[paying], WORST_OFF)[WORST_OFF]]
        return paying[np.lexsort((-self.full[paying], gains[paying]))[:WORST_OFF]]

    def _describe(self, party: int, gains: Floats) -> dict[str, object]:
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


@kernel
def _price_rows(
    path_start: Ints, path_party: Ints, weight: Floats, upstream: Floats, knee: Floats, slope: Floats,
    intercept: Floats, alpha: float, shift: float, constants: Floats, curved_rows: Floats, price: Floats,
) -> None:  # fmt: skip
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
