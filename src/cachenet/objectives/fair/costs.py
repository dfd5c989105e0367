"""Minus the total utility, as a cost for the solvers."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import kernel
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.base import Costs, Minorant, Pricer, relative_gap
from cachenet.objectives.fair.figures import equivalent_figures, party_figures
from cachenet.objectives.fair.tangents import Tangents, price_rows, suffix_sums
from cachenet.objectives.fair.utility import Equivalent, alpha_utility, party_keys, reference_gain
from cachenet.objectives.groups import Groups, make_groups, tangent_points

if TYPE_CHECKING:
    from cachenet.objectives.fair import Fair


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
        self.reference = reference_gain(objective, float(self._gains(np.zeros(len(hops))).max(initial=0.0)))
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
        self.equivalent = Equivalent(alpha, self.shift, self.can_gain, most)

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
        return suffix_sums(self.hops.path_start, self.weight, np.empty(len(self.hops)))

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
        constants, price = price_rows(hops.path_start, self.path_party, self.weight, self._upstream, tangents)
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

    def search_scale(self, value: float) -> float:
        """Gains far above epsilon make the gap tiny for any plan, so the equivalent gain must meet it too."""
        gain = self.equivalent.of_cost(value)
        with np.errstate(divide="ignore", over="ignore"):
            slope = np.float64(gain + self.shift) ** -self.objective.alpha
        return min(self.gap_scale(value), float(self.can_gain.sum() * slope * gain)) if gain else self.gap_scale(value)

    def search_gap(self, value: float, bound: float) -> float:
        gain, most = self.equivalent.of_cost(value), self.equivalent.of_cost(bound)
        return max(relative_gap(value, bound, self.gap_scale(value)), relative_gap(most, gain, most))

    def shown(self, value: float, exponent: int = 0) -> float | None:
        if value == 0 or (self.log_unit == 0 and exponent == 0):
            return -value + 0.0
        size = math.log(abs(value)) + self.log_unit - exponent * math.log(10)
        return math.copysign(math.exp(size), -value) if size < 709 else None

    def appraise(self, plan: Plan, bound: float | None = None) -> Plan:
        held = plan.placement.on_slots(self.hops)
        miss = self.hops.miss(held)
        value, gains = self.value(miss), self._gains(miss)
        plan = self.with_figures(plan, value, self.empty_value, bound)
        value += self.holding_cost(held)
        # The bound is net of any price on holding copies, so the gain that it is set against must be too.
        equivalent = self.equivalent.of_gains(gains) if self.holding_price is None else self.equivalent.of_cost(value)
        details = party_figures(self, gains * self.reference) | equivalent_figures(self, equivalent, bound)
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


@kernel
def _party_gains(hop_party: Ints, weight: Floats, miss: Floats, gains: Floats) -> Floats:
    for hop in range(len(weight)):
        gains[hop_party[hop]] += weight[hop] * (1.0 - miss[hop])
    return gains
