"""Poisson requests, at the scenario's rates or at rates that change, drawn a batch at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, select
from cachenet.errors import InputError, check_number
from cachenet.kernels import group_by, kernel
from cachenet.model.scenario import Scenario
from cachenet.simulation.compiled import RATES, TIMES, TYPES, stream

BATCH = 16_384  # small enough to stay in the processor's cache


class Requests(NamedTuple):
    time: Floats  # never falls
    first_path: Ints  # of its demand row, in the hop table
    size: Floats

    def between(self, first: int, last: int) -> Requests:
        return Requests(self.time[first:last], self.first_path[first:last], self.size[first:last])


class Pattern(NamedTuple):
    """How drawn requests depart from a Poisson process at fixed rates."""

    change_every: float | None = None
    rate_changes: Any = None
    time_slot: float | None = None
    all_at_start: bool = False


STEADY = Pattern()


class Poisson:
    """Rates hold for an epoch: the whole run, `change_every`, or from one of `rate_changes` to the next."""

    def __init__(self, scenario: Scenario, seed: int, pattern: Pattern = STEADY) -> None:
        change_every, rate_changes, _, self.all_at_start = pattern
        if change_every is not None and rate_changes is not None:
            raise InputError("give change_every or rate_changes, not both")
        self.scenario, self.seed, self.change_every = scenario, seed, change_every
        request = scenario.demand.request
        self.row_start, self.rows = group_by(request, int(request.max(initial=-1)) + 1)
        self.leader = self.rows[self.row_start[:-1]]
        self.starts, self.rates = [0.0], [scenario.demand.rate]
        if rate_changes is not None:
            self._add_changes(rate_changes)
        self.peak_rate = max(float(rate.sum()) for rate in self.rates)
        if not self.peak_rate > 0:
            raise InputError("the scenario has no demand to simulate; give it rows with a rate, or replay a trace")

    def _add_changes(self, changes: Any) -> None:
        if not isinstance(changes, Sequence) or not all(isinstance(c, Sequence) and len(c) == 2 for c in changes):
            raise InputError("rate_changes must be a list of (time, rates) pairs")
        for number, (start, rates) in enumerate(changes):
            check_number(f"rate_changes, pair {number}: the time", start, self.starts[-1], above=number > 0)
            try:
                rate = np.array(rates, np.float64)
            except (TypeError, ValueError):
                rate = np.empty(0)
            if rate.shape != self.leader.shape or not ((rate >= 0) & (rate <= 1e60)).all():
                raise InputError(
                    f"rate_changes, pair {number}: expected {len(self.leader):,} rates of at least 0, "
                    "one for each request type"
                )
            self.starts.append(float(start))
            self.rates.append(rate[self.scenario.demand.request])

    def rates_at(self, time: float) -> Floats:
        """The rate of each demand row."""
        if self.change_every is None:
            return self._epoch(int(np.searchsorted(self.starts, time, "right")) - 1)[1]
        return self._epoch(int(time // self.change_every))[1]

    def _epoch(self, epoch: int) -> tuple[float, Floats]:
        """When an epoch ends, and its rates."""
        if self.change_every is None:
            return self.starts[epoch + 1] if epoch + 1 < len(self.starts) else math.inf, self.rates[epoch]
        factor = stream(self.seed, RATES, epoch).uniform(0, 2, len(self.leader))
        return (epoch + 1) * self.change_every, self.rates[0] * factor[self.scenario.demand.request]

    def batches(self, first_path: Ints, until: float = math.inf) -> Iterator[Requests]:
        size = self.scenario.items.size[self.scenario.demand.item]
        per_piece = max(1, BATCH * len(self.leader) // len(self.rows))
        for time, request in itertools.chain(self._opening(), self._arrivals(until)):
            if len(self.leader) == len(self.rows):
                yield Requests(time, first_path.take(request), size.take(request))
                continue
            for first in range(0, len(time), per_piece):
                start, members = select(self.row_start, request[first : first + per_piece])
                row = self.rows[members]
                yield Requests(np.repeat(time[first : first + per_piece], np.diff(start)), first_path[row], size[row])

    def _opening(self) -> Iterator[tuple[Floats, Ints]]:
        if self.all_at_start:
            request = np.flatnonzero(self.rates_at(0.0)[self.leader])
            yield np.zeros(len(request)), request

    def _arrivals(self, until: float) -> Iterator[tuple[Floats, Ints]]:
        """Times and request types. They depend on neither the length of the run nor the chunks of its items."""
        clock, rng = stream(self.seed, TIMES), stream(self.seed, TYPES)
        now = 0.0
        for epoch in itertools.count():
            end, rate = self._epoch(epoch)
            edge = np.cumsum(rate[self.leader])
            if (total := float(edge[-1])) > 0:
                edge /= total
                cells = 1 << min(22, (8 * len(edge)).bit_length())
                guide = np.searchsorted(edge, np.arange(cells) / cells, "right").astype(np.int32)
                while now < end:
                    count = int(min(BATCH, 1.1 * total * (end - now) + 16))
                    time, request = clock.standard_exponential(count), np.empty(count, np.int32)
                    _draw(now, total, edge, guide, rng.random(count), time, request)
                    now, inside = float(time[-1]), np.searchsorted(time, end)
                    yield time[:inside], request[:inside]
            if end >= until:
                return
            now = end


@kernel
def _draw(now: float, total: float, edge: Floats, guide: Ints, uniform: Floats, time: Floats, request: Ints) -> None:
    """Turn gaps into times, and uniform numbers into request types. `guide` says where each search can start."""
    passed, mean_gap = 0.0, 1 / total
    for at in range(len(time)):
        passed += time[at]
        time[at] = now + passed * mean_gap
        drawn = guide[int(uniform[at] * len(guide))]
        while edge[drawn] <= uniform[at]:
            drawn += 1
        request[at] = drawn


class Feed:
    """Hands out the batches of a source, cut at the times asked for."""

    def __init__(self, batches: Iterator[Requests]) -> None:
        self.batches, self.waiting = batches, next(batches, None)

    def until(self, end: float) -> Iterator[Requests]:
        while (batch := self.waiting) is not None:
            count = len(batch.time)
            cut = int(batch.time.searchsorted(end))
            if cut:
                yield batch.between(0, cut)
            if cut < count:
                self.waiting = batch.between(cut, count)
                return
            self.waiting = next(self.batches, None)
