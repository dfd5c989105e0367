"""Slotted arrivals: in each time slot, each request type occurs or does not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.errors import InputError
from cachenet.model.scenario import Scenario
from cachenet.simulation.compiled import TIMES, stream
from cachenet.simulation.demand import BATCH, Pattern, Poisson

MOST_IN_SLOT, MOST_SLOTS = 10_000_000, 1e12
MOST_IN_BLOCK = 2**30


class Slotted(Poisson):
    """A type's chance in a slot is its rate times the slot's length. Each whole 1 in that is a certain request.

    A slot's requests all come at its middle, in random order.
    """

    def __init__(self, scenario: Scenario, seed: int, pattern: Pattern) -> None:
        super().__init__(scenario, seed, pattern)
        self.length = length = pattern.time_slot or 1.0
        if self.peak_rate * length > MOST_IN_SLOT:
            raise InputError(f"a time slot of {length:g} holds over {MOST_IN_SLOT:,} requests; choose a shorter one")

    def _arrivals(self, until: float) -> Iterator[tuple[Floats, Ints]]:
        if math.isfinite(until) and until / self.length > MOST_SLOTS:
            raise InputError(f"a time slot of {self.length:g} makes over {MOST_SLOTS:g} slots; choose a longer one")
        rng, slot = stream(self.seed, TIMES), 0
        for epoch in itertools.count():
            end, rate = self._epoch(epoch)
            mean = rate[self.leader] * self.length
            block = math.ceil(max(BATCH, len(mean)) / max(mean.sum(), BATCH / MOST_IN_BLOCK))
            stop = math.ceil(end / self.length - 0.5) if math.isfinite(end) else math.inf
            while slot < stop and slot * self.length <= until:
                count = int(min(block, stop - slot))
                slots, request = _draw(mean, count, rng)
                for first in range(0, len(slots), BATCH):
                    yield (slot + 0.5 + slots[first : first + BATCH]) * self.length, request[first : first + BATCH]
                slot += count
            if end >= until:
                return


def _draw(mean: Floats, slots: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The slot and the type of each request in this many slots, with work that does not grow with the empty ones."""
    types, certain = np.arange(len(mean)), np.floor(mean * (1 + 1e-12))
    # Of Poisson points at the rate -log(1 - p), a slot has one or more with probability p.
    points = rng.poisson(-np.log1p(-np.maximum(mean - certain, 0)) * slots)
    keys = np.unique(rng.integers(slots, size=points.sum()) * len(mean) + np.repeat(types, points))
    if certain.any():
        keys = np.append(keys, np.add.outer(np.arange(slots) * len(mean), np.repeat(types, certain.astype(np.int64))))
    slot, request = np.divmod(rng.permutation(keys), len(mean))
    order = np.argsort(slot, kind="stable")
    return slot[order], request[order].astype(np.int32)
