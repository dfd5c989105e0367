"""What every eviction policy shares, built in or a user's: its replication, admission and expiry."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.parameters import Parameter, parameters_of
from cachenet.simulation.demand import Requests
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import Policy
from cachenet.simulation.replication.catalog import REPLICATIONS, replication_options
from cachenet.simulation.settings import as_time
from cachenet.simulation.visits import Batch, Caches, Copies, Serving, for_python

REPLICATION = Parameter(f"Which caches store a response: {', '.join(REPLICATIONS)}. Default everywhere.")
PROBABILITY = Parameter("Each cache stores with this probability. Default 0.5.", most=1)
ADMIT_AFTER = Parameter("Store an item only once it has been offered this many times.", least=1, most=10**9)
TTL = Parameter("A copy expires this long after it was fetched, as in 90s, 6h or 1d.", above=True, metavar="TIME")


@dataclass(eq=False, repr=False)
class Evicting(Policy):
    network: Network
    rng: np.random.Generator
    _: KW_ONLY
    replication: Annotated[str | None, REPLICATION] = None
    probability: Annotated[float | None, PROBABILITY] = None
    admit_after: Annotated[int | None, ADMIT_AFTER] = None
    ttl: Annotated[float | str | None, TTL] = None

    acts_on_arrival = True  # with queues, an item is offered when its response gets there

    def __post_init__(self) -> None:
        self.ttl = as_time("ttl", self.ttl)
        given = {}
        for name, parameter in parameters_of(type(self)).items():
            parameter.check(name, value := getattr(self, name))
            if value != parameter.default and name not in ("replication", "probability"):
                given[name] = value.item() if isinstance(value, np.generic) else value
        options = replication_options(self.replication, self.probability)
        self.replicator = REPLICATIONS[options["replication"]](self.network, options.get("probability", 1.0))
        super().__init__(self.replicator.network, self.rng)
        self.options, self.is_on_path = options | given, self.replicator.is_on_path
        self.copies = Copies.of(self.network, self.held, self.ttl is not None)
        self.has_limits = self.ttl is not None or (self.admit_after or 1) > 1

    def connect(self, serving: Serving, rng: Any, store: Any = None, state: Any = None) -> None:
        """A subclass calls this once, when it is set up."""
        admit_after = int(self.admit_after or 1)
        caches = Caches(
            copies=self.copies,
            offers=self.replicator.tables(),
            rng=rng,
            ttl=float(self.ttl or 0),
            admit_after=admit_after,
            offered=np.zeros(len(self.held) if admit_after > 1 else 0, np.int32),
            slot_size=self.network.slot_size,
            filled=np.zeros(1),
            store=store,
            state=state,
        )
        self.serving, self.caches = serving, caches if serving.is_compiled else for_python(caches)

    def serve(self, requests: Requests, path: Ints) -> Ints:
        batch = Batch(requests.time, requests.size, path, np.empty(len(path), np.int32))
        self.serving.serve(self.caches, batch if self.serving.is_compiled else for_python(batch))
        self.count_filled()
        return batch.depth

    def count_filled(self) -> None:
        self.filled = float(self.caches.filled[0])

    def usable(self, now: float) -> Bools:
        return self.held if self.ttl is None else self.held & (now < self.copies.expires)

    def routing(self, usable: Bools) -> Floats:
        return self.replicator.routing(usable)

    def preloaded(self) -> Bools | None:
        return super().preloaded() if self.is_on_path else None
