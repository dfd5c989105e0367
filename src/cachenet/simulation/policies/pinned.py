"""The copies that a plan or a schedule names. A missing one comes with the next response."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import check_number
from cachenet.kernels import kernel
from cachenet.parameters import Parameter
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.units import quantity

TTL = Parameter("A copy expires this long after its fetch, until the next response.", above=True, metavar="TIME")
Lifetime = Annotated[float | str | None, TTL]


class Pinned(NamedTuple):
    wanted: Bools  # by slot
    expires: Floats  # one that has not arrived counts as expired
    ttl: float

    @classmethod
    def of(cls, wanted: Bools, ttl: float | str | None) -> Pinned:
        """With no copy there yet."""
        lifetime = math.inf
        if ttl is not None:
            check_number("ttl", lifetime := quantity(ttl, "duration", "ttl"), above=True)
        return cls(wanted, np.full(len(wanted), -np.inf), lifetime)

    def serve(self, network: Network, requests: Requests, path: Ints) -> tuple[Ints, float]:
        """Return each request's depth, and the size written into caches."""
        return _serve(self, network.hops.path_start, network.hops.hop_slot, network.slot_size, requests.time, path)


@kernel
def _serve(
    pinned: Pinned, path_start: Ints, hop_slot: Ints, slot_size: Floats, time: Floats, path: Ints
) -> tuple[Ints, float]:
    depth, filled = np.empty(len(path), np.int32), 0.0
    for at in range(len(path)):
        hop, end = path_start[path[at]], path_start[path[at] + 1]
        while hop < end and pinned.expires[hop_slot[hop]] <= time[at]:
            if pinned.wanted[hop_slot[hop]]:
                pinned.expires[hop_slot[hop]] = time[at] + pinned.ttl
                filled += slot_size[hop_slot[hop]]
            hop += 1
        depth[at] = hop - path_start[path[at]]
    return depth, filled
