"""The loop that every policy runs in: feed it requests, let it reshuffle when due, and measure."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cachenet.arrays import Floats
from cachenet.simulation.compiled import ROUTES, SAMPLES, stream
from cachenet.simulation.demand import Feed, Poisson
from cachenet.simulation.intervals import PARTS, mean
from cachenet.simulation.observers import Observer
from cachenet.simulation.policies.base import Policy
from cachenet.simulation.queues.system import QueueSystem
from cachenet.simulation.replay import Replay
from cachenet.simulation.tally import Tally
from cachenet.simulation.timeline import WARMUP, Timeline

# A look at the contents visits every row. In requests, that costs about this much per row, and this much besides.
LOOK_PER_ROW, LOOK_OVERHEAD = 4, 200
MOST_LOOKS = 8  # in a window
FREE_VISITS = 5_000_000  # too quick to be worth saving


@dataclass(eq=False)
class Engine:
    source: Poisson | Replay
    policy: Policy
    timeline: Timeline
    seed: int
    queues: QueueSystem | None = None
    observer: Observer = field(default_factory=Observer)

    def __post_init__(self) -> None:
        network = self.policy.network
        preloaded = self.policy.preloaded() if isinstance(self.source, Replay) else None
        self.tally = Tally(network, self.timeline, preloaded, self.observer.needs_rows)
        if isinstance(self.source, Replay):
            self.feed = Feed(self.source.batches(network.first_path))
        else:  # the feed reads ahead to the next request, which at low rates can be countless epochs away
            self.feed = Feed(self.source.batches(network.first_path, self.timeline.time))
        self.routes, self.clock = stream(self.seed, ROUTES), stream(self.seed, SAMPLES)
        self.promised = np.zeros((len(self.timeline), 2))  # by window: the contents' gain, and the observer's reading
        self.spent = np.zeros((len(self.timeline), 2))  # by window: the cost of fetches, and the size filled

    def run(self, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
        """Return the measures, under their names in a `Run`."""
        timeline, edges = self.timeline, self.timeline.edges
        self.policy.preview(self.source)
        self.policy.start(timeline.time, self.source.peak_rate)
        for window, part in enumerate(timeline.part.tolist()):
            before = self.policy.overhead["fetch_cost"], self.policy.filled
            # A trace has no rates. Its own mean ones would credit a cache for the very request that filled it.
            if isinstance(self.source, Poisson):
                self.promised[window] = self._sample(window, self.source)
            self._play(window, edges[window + 1], inclusive=window + 1 == len(timeline))
            self.spent[window] = np.subtract((self.policy.overhead["fetch_cost"], self.policy.filled), before)
            if timeline.ends_part(window):
                self._end_part(part, edges[window + 1])
            if progress:
                progress(edges[window + 1] / timeline.time)
        return self._results()

    def _play(self, window: int, end: float, *, inclusive: bool = False) -> None:
        policy = self.policy
        while True:
            is_due = policy.due < end
            stop = policy.due if is_due else math.nextafter(end, math.inf) if inclusive else end
            for requests in self.feed.until(stop):
                path = policy.network.route(requests.first_path, self.routes)
                self.tally.add(window, requests, path, (self.queues or policy).serve(requests, path))
            if self.queues:
                self.queues.advance(stop)
            if not is_due:
                return
            policy.reshuffle()

    def _sample(self, window: int, source: Poisson) -> Floats:
        """Look at the contents at random moments of the window, so that no period can keep in step with the looks."""
        timeline, rows = self.timeline, len(source.scenario.demand)
        affordable = source.peak_rate * timeline.time / len(timeline) / (LOOK_PER_ROW * rows + LOOK_OVERHEAD)
        opens_part = not window or not (window - timeline.early) % ((len(timeline) - timeline.early) // PARTS)
        if affordable < 1 and rows * len(timeline) > FREE_VISITS and not opens_part:
            return self.promised[window - 1]
        looks, (begin, end) = int(min(max(affordable, 1), MOST_LOOKS)), timeline.edges[window : window + 2]
        seen = []
        for moment in (begin + (end - begin) * (np.arange(looks) + self.clock.random(looks)) / looks).tolist():
            self._play(window, moment)
            usable = self.policy.usable(moment)
            gain = self.tally.promised(usable, self.policy.routing(usable), source.rates_at(moment))
            seen.append((gain.sum(), self.observer.look(usable, gain)))
        return np.mean(seen, axis=0)

    def _end_part(self, part: int, now: float) -> None:
        gain = self.tally.end_part(part)
        self.observer.end_part(part, gain)
        if self.queues:
            self.queues.end_part(part, now)
        if part == WARMUP:
            self.policy.overhead = dict.fromkeys(self.policy.overhead, 0)

    def _results(self) -> dict[str, Any]:
        results: dict[str, Any] = self.tally.results() | self.policy.overhead
        results["fetch_cost"] /= self.timeline.time - self.timeline.warmup
        results["intervals"]["saving"] = self.tally.saving_width(self.spent[:, 0])
        fetch_cost, filled = self.spent.T / np.diff(self.timeline.edges)
        results["trajectory"] |= {"fetch_cost": fetch_cost.tolist(), "filled": filled.tolist()}
        seen = None
        if isinstance(self.source, Poisson):
            gain, readings = self.timeline.by_part(self.promised).mean(axis=1).T
            results["trajectory"]["expected_gain"], seen = self.promised[:, 0].tolist(), mean(readings)
            results["expected_gain"], results["intervals"]["expected_gain"] = mean(gain)
        for more in (self.observer.results(seen), self.queues.results() if self.queues else {}):
            results["intervals"] |= more.pop("intervals", {})
            results |= more
        return results
