"""The counting objective's bound.

Charge a price t for each unit of a station's free rate, and refund t times all of it. Each queue then stands alone,
and costs the least of cost(flow / rate) + t * (rate - floor): its charge. For any t, that total is below the true cost.

A queue with one hop has two flows, so its charge is linear in the hop's miss. It also cannot take more than its
station has free, which tightens the bound where stations have few queues.

With more hops, the charge is convex in the flow while the floor binds, and concave after. Cutting it down to a line
where it is above that line leaves a concave curve. Adding the hops in any order and pricing each at the rise that it
causes is then below that curve for every set of hops (it is the Lovász extension of a submodular function).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cachenet.arrays import Floats, Ints, owners, totals
from cachenet.kernels import group_by, kernel
from cachenet.objectives.base import Minorant
from cachenet.objectives.counting.queues import Queues
from cachenet.objectives.counting.rates import LoadTable, rates_at, station_prices
from cachenet.objectives.groups import Groups, make_groups
from cachenet.objectives.load_costs import LoadCost


class QueuePrices:
    """Each queue has a ladder of flows: its base if it has one, then one rung for each hop, likeliest to miss first."""

    def __init__(self, queues: Queues, curve: LoadCost, table: LoadTable, idle_cost: float, accuracy: float) -> None:
        self.queues, self.curve, self.table, self.idle_cost = queues, curve, table, idle_cost
        self.safety = 1 - accuracy  # the rates are found numerically, so a charge may be a hair above the least
        self.terms = queues.of_hop.size
        based = np.flatnonzero(queues.base)
        self.ladder_start, term = group_by(np.concatenate((based, queues.of_hop.ravel())), len(queues))
        self.rung_term = term - np.int32(len(based))  # negative for a base
        self.rung_queue = owners(self.ladder_start)
        self.rung_station = queues.station[self.rung_queue]
        self.station_start = self.ladder_start[queues.start]
        hop_counts = np.bincount(queues.of_hop.ravel(), minlength=len(queues))
        self.is_single = (hop_counts <= 1)[self.rung_queue]
        self.has_merges = not self.is_single.all()

    def _charges(self, miss: Floats, waking: bool = False) -> tuple[Floats, Floats, Floats, Floats, Ints]:
        """Return the stations' prices, and by rung its charge, flow, chance of being the top one, and term.

        With `waking`, an idle station is priced as if one of its queues were busy.
        """
        queues, term = self.queues, self.rung_term
        if self.has_merges:
            term = _likeliest_first(self.ladder_start, term.copy(), miss)
        flow, chance = np.empty(len(term)), np.empty(len(term))
        _climb_ladders(self.ladder_start, term, queues.base, queues.traffic, miss, flow, chance)
        if waking:
            is_idle = totals(self.rung_station, chance * flow, len(queues.free)) == 0
            chance += (is_idle * 1.001 / np.maximum(queues.count, 1))[self.rung_station]
        price, rate = station_prices(
            self.table, self.station_start, flow, chance, self.is_single, queues.floor, queues.free
        )
        return price, self._charge(flow, rate, price[self.rung_station]), flow, chance, term

    def _charge(self, flow: Floats, rate: Floats, price: Floats) -> Floats:
        rate_charge = np.multiply(price, rate - self.queues.floor, out=np.zeros(len(flow)), where=price > 0)
        return (self.curve.value(flow / rate) + rate_charge) * self.safety

    def minorant(self, miss: Floats) -> Minorant:
        queues = self.queues
        price, charge, flow, chance, term = self._charges(miss)
        bottom = np.zeros(len(queues))  # the charge with no hop missing
        bottom[self.rung_queue[term < 0]] = charge[term < 0]
        if self.has_merges:
            charge, bottom = self._concave(price, charge, bottom, flow, chance)
        prices = np.empty(self.terms)
        _price_rungs(self.ladder_start, term, charge, bottom, prices)
        constants = totals(queues.station, bottom, len(price)) - price * queues.free + self.idle_cost * queues.count
        return Minorant(constants, prices.reshape(queues.of_hop.shape), queues.hop_station)

    @cached_property
    def _least_flow(self) -> Floats:
        """By queue: the smallest flow above its base."""
        queues, least = self.queues, np.full(len(self.queues), np.inf)
        for layer in queues.of_hop:
            np.minimum.at(least, layer, np.where(queues.traffic > 0, queues.traffic, np.inf))
        return queues.base + np.where(np.isfinite(least), least, 0.0)

    def _charge_of(self, flow: Floats, price: Floats, most: Floats) -> Floats:
        price = price[self.queues.station]
        return self._charge(flow, rates_at(self.table, flow, price, self.queues.floor, most), price)

    def _concave(
        self, price: Floats, charge: Floats, bottom: Floats, flow: Floats, chance: Floats
    ) -> tuple[Floats, Floats]:
        """Cut each charge down to the better of two lines: its first chord, or a tangent of its part at the floor."""
        queues, queue, floor = self.queues, self.rung_queue, self.queues.floor
        most = np.where(queues.free[queues.station] > 0, np.inf, floor)
        rise, run = self._charge_of(self._least_flow, price, most) - bottom, self._least_flow - queues.base
        chord = bottom, np.divide(np.maximum(rise, 0.0), run, out=np.zeros(len(run)), where=run > 0)
        mean = totals(queue, chance * flow, len(queues))
        height, slope = self.curve.tangent(mean / floor)
        tangent = (height - slope / floor * (mean - queues.base)) * self.safety, slope / floor * self.safety
        is_empty = 1 - totals(queue, chance, len(queues))
        cuts, means = [], []
        for start, steepness in (chord, tangent):
            line = start[queue] + steepness[queue] * (flow - queues.base[queue])
            cuts.append((np.minimum(charge, line), np.minimum(bottom, start)))
            means.append(totals(queue, chance * cuts[-1][0], len(queues)) + is_empty * cuts[-1][1])
        use_tangent = (means[1] > means[0]) & ~self.is_single[self.ladder_start[:-1].clip(max=len(queue) - 1)]
        cut = np.where(self.is_single, charge, np.where(use_tangent[queue], cuts[1][0], cuts[0][0]))
        return cut, np.where(use_tangent, cuts[1][1], cuts[0][1])

    def surrogate(self, miss: Floats) -> Groups:
        """Power laws that follow the cost near a whole placement, to guide a search. They prove nothing."""
        queues = self.queues
        price, charge, _, chance, term = self._charges(miss, waking=not self.has_merges)
        if self.has_merges:  # one for each queue, through its charges at its least and at its full flow
            least, full = self._least_flow, queues.flows(np.ones(len(miss)))
            most: Floats = queues.floor + queues.free[queues.station]
            low, high = self._charge_of(least, price, most), self._charge_of(full, price, most)
            with np.errstate(divide="ignore", invalid="ignore"):
                power = np.where((full > least * 1.001) & (low > 0), np.log(high / low) / np.log(full / least), 1.0)
            scale = np.divide(1.0, full, out=np.zeros(len(full)), where=full > 0)
            return make_groups(queues.of_hop, queues.traffic, queues.base, factor=high, scale=scale, power=power)
        # One for each station, of its queues' total charge, with the true cost and a slope of 1 at this placement.
        weight: Floats = np.empty(self.terms)
        weight[term[term >= 0]] = charge[term >= 0]
        is_fixed = term < 0
        base = totals(self.rung_station[is_fixed], (chance * charge)[is_fixed], len(price))
        total = totals(self.rung_station, chance * charge, len(price))
        cost = total - price * queues.free
        is_busy = cost > 1e-6 * total
        total, cost = np.where(is_busy, total, 1.0), np.where(is_busy, cost, 1.0)
        weight = weight.reshape(queues.of_hop.shape)
        return make_groups(queues.hop_station, weight, base, factor=cost, scale=1 / total, power=total / cost)


@kernel
def _likeliest_first(ladder_start: Ints, term: Ints, miss: Floats) -> Ints:
    for queue in range(len(ladder_start) - 1):
        begin, end = ladder_start[queue], ladder_start[queue + 1]
        begin += begin < end and term[begin] < 0
        if end - begin > 1:
            rungs = term[begin:end]
            rungs[:] = rungs[np.argsort(-miss[rungs % len(miss)], kind="mergesort")]
    return term


@kernel
def _climb_ladders(
    ladder_start: Ints, term: Ints, base: Floats, traffic: Floats, miss: Floats, flow: Floats, chance: Floats
) -> None:
    for queue in range(len(base)):
        total = base[queue]
        for rung in range(ladder_start[queue], ladder_start[queue + 1]):
            chance[rung] = 1.0
            if term[rung] >= 0:
                hop = term[rung] - len(miss) * (term[rung] >= len(miss))
                total, chance[rung] = total + traffic[hop], miss[hop]
            flow[rung] = total
            if rung > ladder_start[queue]:
                chance[rung - 1] -= chance[rung]


@kernel
def _price_rungs(ladder_start: Ints, term: Ints, charge: Floats, bottom: Floats, prices: Floats) -> None:
    for queue in range(len(bottom)):
        below = bottom[queue]
        for rung in range(ladder_start[queue], ladder_start[queue + 1]):
            if term[rung] >= 0:
                prices[term[rung]] = max(0.0, charge[rung] - below)
                below = charge[rung]
