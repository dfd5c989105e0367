"""What the kernels of these policies are handed: the paths that messages travel, and the requests that send them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Ints
from cachenet.kernels import step
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Meter, Network, metered
from cachenet.simulation.visits import Batch


class Paths(NamedTuple):
    start: Ints  # offsets of hops
    hop_slot: Ints
    meter: Meter


def paths_of(network: Network) -> Paths:
    return Paths(network.hops.path_start, network.hops.hop_slot, network.meter)


def batch_of(requests: Requests, path: Ints) -> Batch:
    return Batch(requests.time, requests.size, path, np.empty(len(path), np.int32))


@step
def cost_between(paths: Paths, first: int, last: int) -> float:
    cost = 0.0
    for hop in range(first, last):
        cost += metered(paths.meter, hop)
    return cost
