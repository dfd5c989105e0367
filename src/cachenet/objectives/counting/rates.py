"""The best split of each station's rate over its counting queues.

At a price t per unit of rate, a queue with flow f takes the rate f / load at which cost'(load) * load^2 = t * f,
or its floor. The station's price is the one at which its queues take all that the floors leave free.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import even_blocks, in_blocks, kernel, step
from cachenet.objectives.load_costs import LoadCost


class LoadTable(NamedTuple):
    """log(load) at even steps of log(t * f). It runs straight on past both ends."""

    first: float
    step: float
    log_load: Floats


class Flows(NamedTuple):
    size: Floats
    chance: Floats
    capped: Bools


class Stations(NamedTuple):
    start: Ints  # offsets of flows
    free: Floats
    floor: float


def load_table(curve: LoadCost, loads: Floats) -> LoadTable:
    pressure = curve.series(loads, 1)[:, 1] * loads**2
    usable = pressure > 1e-250
    known = np.log(pressure[usable])
    even, step = np.linspace(known[0], known[-1], len(loads), retstep=True)
    return LoadTable(float(even[0]), float(step), np.interp(even, known, np.log(loads[usable])))


def station_prices(
    table: LoadTable, start: Ints, flow: Floats, chance: Floats, capped: Bools, floor: float, free: Floats
) -> tuple[Floats, Floats]:
    """Return each station's price, and the rate that each flow takes at it.

    Flows are listed by station, and each occurs with its chance. A `capped` one takes no more than all that is free.
    """
    price, rate = np.zeros(len(free)), np.empty(len(flow))
    stations, flows = Stations(start, free, floor), Flows(flow, chance, capped)
    in_blocks(_solve_stations, even_blocks(start), table, stations, flows, price, rate)
    return price, rate


@step
def _wanted(table: LoadTable, flow: float, log_pressure: float) -> tuple[float, float]:
    """The rate that a flow would take with no floor, and how fast its logarithm falls with the price's."""
    place = (log_pressure - table.first) / table.step
    cell = min(max(int(place), 0), len(table.log_load) - 2)
    rise = table.log_load[cell + 1] - table.log_load[cell]
    return flow * np.exp(-table.log_load[cell] - rise * (place - cell)), rise / table.step


@kernel
def rates_at(table: LoadTable, flow: Floats, price: Floats, floor: float, most: Floats) -> Floats:
    """The rate that each flow takes at its own price."""
    rate = np.full(len(flow), floor)
    for at in range(len(flow)):
        if flow[at] > 0:
            wanted = _wanted(table, flow[at], np.log(flow[at] * price[at]))[0] if price[at] > 0 else np.inf
            rate[at] = min(max(wanted, floor), most[at])
    return rate


@kernel
def _solve_stations(
    first: int, last: int, table: LoadTable, stations: Stations, flows: Flows, price: Floats, rate: Floats
) -> None:
    (start, free, floor), (flow, chance, capped) = stations, flows
    for station in range(first, last):
        begin, end = start[station], start[station + 1]
        log_flow, total, appetite = np.empty(end - begin), 0.0, 0.0
        for at in range(begin, end):
            log_flow[at - begin] = np.log(flow[at]) if flow[at] > 0 else 0.0
            total += chance[at] * flow[at]
            if flow[at] > 0 and chance[at] > 0:
                appetite += chance[at] if capped[at] else np.inf
        log_price = -np.inf
        if appetite >= 1 and free[station] > 0:
            own = Flows(flow[begin:end], chance[begin:end], capped[begin:end])
            guess = np.log(total) - 2 * np.log(free[station])
            log_price = _clear(table, own, log_flow, floor, free[station], guess)
        price[station] = np.exp(log_price)
        for at in range(begin, end):
            wanted = floor
            if flow[at] > 0 and free[station] > 0:
                is_priced = log_price > -np.inf
                wanted = _wanted(table, flow[at], log_flow[at - begin] + log_price)[0] if is_priced else np.inf
            rate[at] = min(max(wanted, floor), floor + free[station] if capped[at] else np.inf)


@kernel
def _clear(table: LoadTable, flows: Flows, log_flow: Floats, floor: float, free: float, log_price: float) -> float:
    """The highest log price at which all that is free is taken: Newton's method, with bisection as a guard."""
    flow, chance, capped = flows
    low, high, stride = -np.inf, np.inf, 1.0
    for _ in range(200):
        taken, sensitivity, moving = 0.0, 0.0, 0.0
        for at in range(len(flow)):
            if flow[at] > 0 and chance[at] > 0:
                wanted, elasticity = _wanted(table, flow[at], log_flow[at] + log_price)
                if capped[at] and wanted > floor + free:
                    taken += chance[at] * free
                elif wanted > floor:
                    taken += chance[at] * (wanted - floor)
                    moving += chance[at] * wanted
                    sensitivity += chance[at] * wanted * elasticity
        if (abs(taken - free) <= 1e-10 * free and moving > 0) or high - low < 1e-12:
            break
        if taken >= free:
            low = log_price
        else:
            high = log_price
        # The rates that move with the price follow nearly a power of it.
        shrink = 1 + (free - taken) / moving if moving > 0 else 0.0
        guess = log_price - np.log(shrink) * moving / sensitivity if shrink > 0 else np.nan
        if not low < guess < high:
            stride *= 2
            guess = low + stride if high == np.inf else high - stride if low == -np.inf else (low + high) / 2
        log_price = guess
    return log_price
