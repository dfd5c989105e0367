"""Which of the caches that a response passes are offered its item."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.arrays import Ints
from cachenet.errors import InputError, check_choice, check_number
from cachenet.kernels import step, uniform
from cachenet.simulation.network import Network

REPLICATIONS = ("everywhere", "down", "probability", "edge")


def replication_options(replication: str | None, probability: float | None) -> dict[str, Any]:
    if replication is None:
        replication = "everywhere" if probability is None else "probability"
    check_choice("replication", replication, REPLICATIONS)
    if replication == "probability":
        check_number("probability", 0.5 if probability is None else probability, 0, 1)
        return {"replication": replication, "probability": 0.5 if probability is None else float(probability)}
    if probability is not None:
        raise InputError(f"a probability goes with the replication 'probability', not with {replication!r}")
    return {"replication": replication}


def offer_limits(network: Network, replication: str) -> Ints:
    """By hop: its node is offered the item if the response starts at this hop or a nearer one. -1 is never."""
    hops = network.hops
    limit = np.full(len(hops), -1, np.int64)
    caching = np.flatnonzero(network.scenario.nodes.cache[hops.slot_node[hops.hop_slot]] > 0)
    path = hops.hop_path[caching]
    limit[caching] = hops.path_start[path + 1]
    follows = path[1:] == path[:-1]
    if replication == "down":
        limit[caching[:-1][follows]] = caching[1:][follows]
    elif replication == "edge":
        limit[caching[1:][follows]] = -1
    return limit


@step
def is_offered(limit: Ints, probability: float, rng: Ints, hop: int, origin: int) -> bool:
    return origin <= limit[np.uint64(hop)] and (probability == 1 or uniform(rng) < probability)
