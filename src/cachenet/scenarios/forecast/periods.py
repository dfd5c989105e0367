"""A trace cut into periods, and the gaps in it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.errors import InputError, note, quote
from cachenet.io.files import PathLike
from cachenet.io.traces import load_trace
from cachenet.model.rows import with_rows
from cachenet.model.scenario import Scenario
from cachenet.simulation.demand import Feed
from cachenet.simulation.replay import Replay, Trace
from cachenet.units import Units, quantity

FEWEST_PERIODS = 2  # one to count on, and one to learn from
MOST_PERIODS = 20_000
GAP = 30  # times the mean wait between requests; chance alone gives such a silence once in 1e13 waits


def read_period(period: float | str, name: str) -> float:
    seconds = quantity(period, "duration", name)
    if not seconds:
        raise InputError(f"{name} must be above 0, not {quote(period)}")
    return seconds


def replay_of(scenario: Scenario, trace: Trace | PathLike | None, seed: int = 0) -> Replay:
    """The requests of a trace, or else the scenario's own, on cheapest paths. The demand table is not used."""
    trace = scenario.provenance.requests if trace is None else trace
    if trace is None:
        raise InputError(
            "this scenario has no requests of its own, only rates; give a trace with --trace, "
            "or make the scenario with build, or with generate --drift"
        )
    none = np.empty(0, np.int32)
    bare = with_rows(scenario, none, none, np.empty(0))
    return Replay(bare, trace if isinstance(trace, Trace) else load_trace(trace, bare), seed)


def edges_through(moment: float, period: float, end: float) -> Floats:
    """The ends of the periods that pass through `moment`, from the trace's start until before `end`."""
    if end / period > MOST_PERIODS:
        raise InputError(
            f"a period of {period:g} cuts this trace into over {MOST_PERIODS:,} parts; choose a longer one"
        )
    edges = moment + period * np.arange(-math.ceil(moment / period), math.ceil((end - moment) / period) + 1)
    return edges[(edges > 0) & (edges < end)]


class Rows:
    """Hands out a replay's requests as times and demand rows, up to the times asked for."""

    def __init__(self, replay: Replay) -> None:
        self.feed = Feed(replay.batches(np.arange(len(replay.scenario.demand), dtype=np.int32)))

    def until(self, end: float) -> Iterator[tuple[Floats, Ints]]:
        return ((requests.time, requests.first_path) for requests in self.feed.until(end))


class Gaps:
    """Silences that are missing logs, and no fall in demand. Each is judged by the requests before it alone."""

    def __init__(self, period: float) -> None:
        self.period, self.requests, self.last = period, 0, 0.0
        self.spans: list[tuple[float, float]] = []

    def add(self, time: Floats) -> None:
        before = np.append(self.last, time[:-1])
        for at in np.flatnonzero(time - before > self.period / 2).tolist():
            waits = self.requests + at - 1
            if waits >= GAP and time[at] - before[at] > GAP * self.covered(0, before[at]) / waits:
                self.spans.append((float(before[at]), float(time[at])))
        self.requests, self.last = self.requests + len(time), float(time[-1])

    def covered(self, begin: float, end: float) -> float:
        """How much of this time the trace has logs for."""
        return end - begin - sum(max(0.0, min(end, last) - max(begin, first)) for first, last in self.spans)

    def tell(self, source: str, clock: Units) -> None:
        if self.spans:
            first, last = max(self.spans, key=lambda span: span[1] - span[0])
            others = f", and {len(self.spans) - 1:,} shorter times" if len(self.spans) > 1 else ""
            note(
                f"{source}: no request for {clock.span(last - first)}, from {clock.span(first)} after its start"
                f"{others}; that is taken for a gap in the logs, and not for a fall in demand"
            )


def gaps_in(trace: Trace, period: float) -> Gaps:
    gaps = Gaps(period)
    for time, *_ in trace.read():
        gaps.add(time)
    return gaps
