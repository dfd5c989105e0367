"""The marginal cost of each hop, as the links, nodes and requester on a message's way measure it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import step
from cachenet.model import stations
from cachenet.objectives.objective import Margins
from cachenet.simulation.network import Network

HIGHEST_LOAD, LOADS = 0.98, 1024  # of the table of slopes. Past it, the slope grows in proportion to the load.
WINDOW, FADING = 64, 0.97  # a queue prices itself anew after so many messages, and keeps this much of what it measured

QUEUE = np.dtype(
    [
        ("price", "f8"),  # of a unit of size
        ("volume", "f8"),
        ("left", "i8"),  # messages in this window
        ("duration", "f8"),  # in which `volume` passed, up to `since`
        ("since", "f8"),
        ("capacity", "f8"),
        ("factor", "f8"),
    ]
)


class Prices(NamedTuple):
    hop_queue: Ints  # by (layer, hop); it has no layers where hops pay the tariff
    entry_queue: Ints  # by path: its requester's own; empty unless nodes have queues
    queues: Any
    slope: Floats  # by load
    alpha: float
    shift: float


def prices_of(network: Network, margins: Margins) -> Prices:
    scenario, hops, queueing = network.scenario, network.hops, network.objective.queueing
    none, utility = np.empty(0, np.int32), (margins.alpha, margins.shift)
    if margins.slope is None or queueing is None:
        return Prices(np.empty((0, 0), np.int32), none, np.empty(0, QUEUE), np.empty(0), *utility)
    capacity = stations.capacity(scenario)
    queues, slope = np.zeros(len(capacity), QUEUE), margins.slope(np.linspace(0, HIGHEST_LOAD, LOADS + 1))
    queues["capacity"], queues["left"] = np.where(capacity > 0, capacity, np.inf), WINDOW
    queues["factor"] = queues["capacity"] ** -margins.capacity_power
    queues["price"] = queues["factor"] * slope[LOADS // 2]
    entry = stations.entry_stations(scenario, queueing.queues_at)[1]
    entry = entry[hops.path_row].astype(np.int32) if len(entry) else none
    hop_queue = stations.hop_stations(scenario, hops, queueing.queues_at)
    return Prices(hop_queue, entry, queues, np.ascontiguousarray(slope), *utility)


@step
def queue_price(prices: Prices, queue: int, now: float, volume: float) -> float:
    """A message reads a queue's marginal cost. `volume` is what its response brings there: 0 after a hit below."""
    own = prices.queues[queue]
    own.volume += volume
    own.left -= 1
    if own.left <= 0 and now > own.since:
        own.duration += now - own.since
        place = own.volume / own.duration / own.capacity * (LOADS / HIGHEST_LOAD)
        own.price = own.factor * (prices.slope[int(place + 0.5)] if place < LOADS else prices.slope[-1] * place / LOADS)
        own.volume, own.duration, own.since, own.left = own.volume * FADING, own.duration * FADING, now, WINDOW
    return own.price


@step
def bend_to_utility(prices: Prices, cost: Floats, hops: int, gap: float) -> None:
    """Replace each hop's cost by what a hit just below it adds to the utility, for one request in every `gap`.

    A request type's gain depends on its first hit alone, so these differences add up to its utility exactly.
    """
    saved, before = 0.0, _utility(prices, 0.0)
    for hop in range(hops - 1, -1, -1):
        saved += cost[hop]
        utility = _utility(prices, saved / gap) if gap > 0 else before
        cost[hop], before = (utility - before) * gap, utility


@step
def _utility(prices: Prices, gain: float) -> float:
    power = 1 - prices.alpha
    return (gain + prices.shift) ** power / power if power else math.log(gain + prices.shift)
