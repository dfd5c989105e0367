"""The loop that every policy runs in: feed it requests, let it reshuffle when due, and measure."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cachenet.simulation.compiled import ROUTES, SAMPLES, stream
from cachenet.simulation.demand import Feed, Poisson
from cachenet.simulation.fairness import Fairness
from cachenet.simulation.intervals import PARTS
from cachenet.simulation.policies.base import Policy
from cachenet.simulation.queues.system import QueueSystem
from cachenet.simulation.replay import Replay
from cachenet.simulation.tally import Tally
from cachenet.simulation.timeline import WARMUP, Timeline

LOOK_OVERHEAD, MOST_LOOKS, FREE_VISITS = 200, 8, 5_000_000


@dataclass(eq=False)
class Engine:
    source: Poisson | Replay
    policy: Policy
    timeline: Timeline
    seed: int
    queues: QueueSystem | None = None
    fairness: Fairness | None = None

    def __post_init__(self) -> None:
        preloaded = self.policy.preloaded() if isinstance(self.source, Replay) else None
        self.tally = Tally(self.policy.network, self.timeline, preloaded)
        self.feed, self.routes = Feed(self.source.batches(self.policy.network.first_path)), stream(self.seed, ROUTES)

    def run(self, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
        """Return the measures, under their names in a `Run`."""
        timeline, policy, edges = self.timeline, self.policy, self.timeline.edges
        policy.start(timeline.time, self.source.peak_rate)
        clock, (looks, stride) = stream(self.seed, SAMPLES), self._sampling()
        expected, utility = self.tally.expected, self.fairness.samples if self.fairness else np.zeros(len(timeline))
        for window, part in enumerate(timeline.part.tolist()):
            if (window - timeline.early) % stride and window:
                expected[window], utility[window] = expected[window - 1], utility[window - 1]
            else:
                # The contents are sampled at random moments, so that no period can keep in step with the samples.
                shares = (np.arange(looks) + clock.random(looks)) / looks
                moments = edges[window] + shares * (edges[window + 1] - edges[window])
                expected[window], utility[window] = np.mean([self._look(window, at) for at in moments.tolist()], axis=0)
            self._play(window, edges[window + 1], inclusive=window + 1 == len(timeline))
            if timeline.ends_part(window):
                self._end_part(part, edges[window + 1])
            if progress:
                progress(edges[window + 1] / timeline.time)
        results = self.tally.results() | policy.overhead
        results["fetch_cost"] /= timeline.time - timeline.warmup
        for more in (measure.results() for measure in (self.fairness, self.queues) if measure):
            results["intervals"] |= more.pop("intervals", {})
            results |= more
        return results

    def _sampling(self) -> tuple[int, int]:
        """How many looks a window gets, and every how many windows. A look visits every row, so it must be rare."""
        timeline, rows = self.timeline, len(self.policy.network.scenario.demand)
        looks = self.source.peak_rate * timeline.time / len(timeline) / (4 * rows + LOOK_OVERHEAD)
        if rows * len(timeline) < FREE_VISITS or looks >= 1:
            return int(np.clip(looks, 1, MOST_LOOKS)), 1
        return 1, (len(timeline) - timeline.early) // PARTS

    def _look(self, window: int, moment: float) -> tuple[float, float]:
        """The gain and the utility that the contents promise at a moment."""
        self._play(window, moment)
        promised = self.tally.promised(self.policy.held, self.source.rates_at(moment))
        return float(promised.sum()), self.fairness.utility(promised) if self.fairness else 0.0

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

    def _end_part(self, part: int, now: float) -> None:
        gain = self.tally.end_part(part)
        if self.fairness:
            self.fairness.end_part(part, gain)
        if self.queues:
            self.queues.end_part(part, now)
        if part == WARMUP:
            self.policy.overhead = dict.fromkeys(self.policy.overhead, 0)
