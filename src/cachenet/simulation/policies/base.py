"""What the engine asks of a policy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.kernels import kernel, step
from cachenet.simulation.demand import Poisson, Requests
from cachenet.simulation.network import Network
from cachenet.simulation.replay import Replay


class Policy:
    """All the caches of one run. A subclass takes its options as keywords, and records them in `options`."""

    is_on_path = True  # requests keep to their paths, and caches store only the responses that pass
    is_clairvoyant = False  # it reads requests before they are made, so no real cache can run it
    filled = 0.0  # the total size written into caches so far

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        self.network, self.rng = network, rng
        self.options: dict[str, Any] = {}
        self.held = np.zeros(len(network.slot_size), np.bool_)  # by slot
        self.due = math.inf  # when the engine must next call `reshuffle`
        self.overhead = {"control_messages": 0, "control_hops": 0, "fetches": 0, "fetch_cost": 0.0}

    def preview(self, source: Poisson | Replay) -> None:
        """Read the requests ahead of the run. Only a clairvoyant policy may."""

    def start(self, time: float, rate: float) -> None:
        """Learn the length of the run, and its requests per unit time."""

    def serve(self, requests: Requests, path: Ints) -> Ints:
        """Serve requests in order. Return each one's depth: how many hops its response crosses."""
        depth = np.empty(len(path), np.int32)
        _look_up(path, self.network.hops.path_start, self.network.hops.hop_slot, self.held, depth)
        return depth

    def reshuffle(self) -> None:
        """Change the contents at the time `due`, and move `due` on."""
        raise NotImplementedError

    def preloaded(self) -> Bools | None:
        """By slot: whether the item can be there without a request for it having passed. None if paths do not tell."""
        return np.zeros(len(self.held), np.bool_)

    def usable(self, now: float) -> Bools:
        """By slot: whether a request would hit now."""
        return self.held

    def routing(self, usable: Bools) -> Floats:
        """By path: the share of its row's requests that would take it now."""
        return self.network.path_share

    def count_control(self, messages: int, hops: int) -> None:
        self.overhead["control_messages"] += messages
        self.overhead["control_hops"] += hops


@step
def first_copy(hop_slot: Ints, held: Bools, hop: int, end: int) -> int:
    """The first hop from `hop` on whose node holds the item, or `end` for the server."""
    while hop < end and not held[hop_slot[np.uint64(hop)]]:
        hop += 1
    return hop


@kernel
def _look_up(path: Ints, path_start: Ints, hop_slot: Ints, held: Bools, depth: Ints) -> None:
    for at in range(len(path)):
        begin = path_start[path[at]]
        depth[at] = first_copy(hop_slot, held, begin, path_start[path[at] + 1]) - begin
