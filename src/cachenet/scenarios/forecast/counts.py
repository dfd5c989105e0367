"""Faded counts of a trace's requests, period by period, and the rates that they foretell.

A pair of node and item has two features at each half-life: its own share of the requests, and its item's share over
all nodes times its node's share. Items fall into classes by how popular they are and by whether they are rising, and
each class has its own mix of the features. Pairs and items are numbered as they first appear, so that nothing here
depends on later requests, not even through the order of the catalog.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints, offsets, owners, pair_keys, totals
from cachenet.kernels import kernel
from cachenet.model.scenario import Scenario
from cachenet.scenarios.forecast.mix import Lesson, fit
from cachenet.scenarios.forecast.periods import Gaps
from cachenet.simulation.keys import Numbering

LADDER = 4  # half-lives run from a quarter of a period, each this many times the last, until one outlasts the history
RECENT, MEDIUM = 1, 2  # the half-lives of one period and of four
LEVELS = LADDER ** np.arange(1, 5)  # the classes' borders: an item's faded count at the medium half-life,
TRENDS = np.array([0.4, 1.0, 2.5])  # and its recent share over its share in the long run
CLASSES = (len(LEVELS) + 1) * (len(TRENDS) + 1)
LESSONS, LESSON_PAIRS = 10, 10_000  # the fit looks at this many periods, and about this many pairs of each
LEVEL_PERIODS, STEADY_COUNT = 5, 30
LEAST_EXPECTED = 0.02  # requests in a period, for a pair that has had none to get a row


class Rates(NamedTuple):
    node: Ints
    item: Ints  # an index into `Forecaster.items`
    rate: Floats


class State(NamedTuple):
    """The features at the end of a period."""

    total: Floats  # by half-life: the faded count of all requests
    pooled: Floats  # by (item, half-life): its share of them
    node_share: Floats
    kind: Ints  # by item
    is_used: np.ndarray  # by half-life


class Forecaster:
    def __init__(self, scenario: Scenario, period: float, end: float) -> None:
        """Requests will be for the rows of `scenario`, until the time `end`."""
        self.demand, self.nodes, self.period = scenario.demand, len(scenario.nodes), period
        rungs = max(MEDIUM + 2, 2 + math.ceil(math.log(max(end / period, 1), LADDER)))
        self.half_life = period * float(LADDER) ** np.arange(-1, rungs - 1)
        self._rows, self._items = Numbering(), Numbering()
        self.items, self.node, self.item = (np.empty(0, np.int64) for _ in range(3))  # `node` and `item` are by pair
        self.counts = np.empty((0, rungs))  # by (pair, half-life)
        self.gaps, self.rng = Gaps(period), np.random.default_rng(0)
        self.lessons: deque[Lesson] = deque(maxlen=LESSONS)
        self.loads: deque[int] = deque(maxlen=LEVEL_PERIODS)
        self.state: State | None = None
        self.periods = 0

    def learn(self, batches: Iterable[tuple[Floats, Ints]], end: float) -> bool:
        """Take in the times and rows of the period that ends at `end`. Return whether it had any."""
        known = len(self.counts)
        fresh = np.zeros((known, len(self.half_life) + 1))  # the last column does not fade
        for time, row in batches:
            self.gaps.add(time)
            pair = self._rows.add(row)
            if self._rows.count > len(fresh):
                fresh = np.pad(fresh, ((0, max(self._rows.count - len(fresh), len(fresh) // 4)), (0, 0)))
            _count(pair, end - time, self.half_life, fresh)
        count = fresh[: self._rows.count, -1]
        if not count.any():
            return False  # nothing fades in a gap
        rows = self._rows.keys()[known:]
        self.node = np.append(self.node, self.demand.node[rows])
        self.item = np.append(self.item, self._items.add(self.demand.item[rows]))
        self.items, self.counts = self._items.keys(), np.pad(self.counts, ((0, len(rows)), (0, 0)))
        if self.state is not None:
            self.lessons.append(self._lesson(self.state, count))
        self.counts *= 0.5 ** (self.period / self.half_life)
        self.counts += fresh[: len(count), :-1]
        self.periods += 1
        is_whole = self.gaps.covered(max(0.0, end - self.period), end) > 0.999 * self.period
        if is_whole and end - self.gaps.last < self.period / 2:
            self.loads.append(int(count.sum()))
        self.state = self._state()
        return True

    def _state(self) -> State:
        pooled = np.array([totals(self.item, column, len(self.items)) for column in self.counts.T]).T
        total, is_used = pooled.sum(axis=0), self.half_life < LADDER * max(self.periods, LADDER + 1) * self.period
        share, longest = pooled / total, np.flatnonzero(is_used)[-1]
        trend = np.digitize(share[:, RECENT] / (share[:, longest] + 1e-300), TRENDS)
        kind = np.digitize(pooled[:, MEDIUM], LEVELS) * (len(TRENDS) + 1) + trend
        node_share = totals(self.node, self.counts[:, MEDIUM], self.nodes) / total[MEDIUM]
        return State(total, share, node_share, kind, is_used)

    def _lesson(self, state: State, count: Floats) -> Lesson:
        """Requests for new items teach nothing. Of the rest, a sample stands in, with the busy pairs always in it."""
        pair = np.flatnonzero((count > 0) & (self.item < len(state.kind)))
        chance = np.minimum(1.0, count[pair] * LESSON_PAIRS / max(1, len(pair)))
        is_kept = self.rng.random(len(pair)) < chance
        pair, chance = pair[is_kept], chance[is_kept]
        item = self.item[pair]
        pooled = state.pooled[item] * state.node_share[self.node[pair], np.newaxis]
        by_class = np.array([totals(state.kind, column, CLASSES) for column in state.pooled.T]).T
        features = np.ascontiguousarray(np.hstack((self.counts[pair] / state.total, pooled)))
        return Lesson(features, count[pair] / chance, state.kind[item], np.tile(by_class, 2) * count.sum())

    def rates(self) -> Rates:
        """The requests per unit time that the next period will bring for the items seen so far. Needs a lesson."""
        state = self.state
        assert state is not None
        own, pooled = np.hsplit(fit(self.lessons, np.tile(state.is_used, 2)) * self._expected(), 2)
        by_item = (pooled[state.kind] * state.pooled).sum(axis=1)
        expected = np.einsum("ik,ik->i", (own / state.total)[state.kind[self.item]], self.counts)
        expected += by_item[self.item] * state.node_share[self.node]
        node, item = self._newcomers(by_item, state.node_share)
        expected = np.append(expected, by_item[item] * state.node_share[node])
        return Rates(np.append(self.node, node), np.append(self.item, item), expected / self.period)

    def _expected(self) -> float:
        """The requests in a period. A median shrugs off short outages; thin traffic needs the mean of all."""
        if self.loads and np.median(self.loads) >= STEADY_COUNT:
            return float(np.median(self.loads))
        return self.gaps.requests * self.period / max(self.gaps.covered(0, self.gaps.last), self.period)

    def _newcomers(self, by_item: Floats, node_share: Floats) -> tuple[Ints, Ints]:
        """The likeliest of the pairs that have had no request yet: an item is popular before each node has seen it."""
        order, least = np.argsort(-by_item, kind="stable"), LEAST_EXPECTED
        falling, most = -by_item[order], max(len(self.node), 100_000)
        while (counts := np.searchsorted(falling, -least / (node_share + 1e-300))).sum() > most:
            least *= 1.5
        start = offsets(counts)
        node = owners(start)
        item = order[np.arange(len(node)) - start[node]]
        seen = Numbering()
        seen.add(pair_keys(self.node, self.item))
        is_new = seen.find(pair_keys(node, item)) < 0
        return node[is_new], item[is_new]


@kernel
def _count(pair: Ints, age: Floats, half_life: Floats, fresh: Floats) -> None:
    for at in range(len(pair)):
        left = 0.5 ** (age[at] / half_life[0])
        for rung in range(len(half_life)):
            fresh[pair[at], rung] += left
            left = math.sqrt(math.sqrt(left))  # the next half-life is four times as long
        fresh[pair[at], len(half_life)] += 1
