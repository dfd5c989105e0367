"""Count where requests were served and what they cost, in memory that does not grow with their number."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, dot, totals
from cachenet.kernels import kernel
from cachenet.simulation.demand import Requests
from cachenet.simulation.intervals import PARTS, half_width, mean, ratio
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import first_copy
from cachenet.simulation.timeline import WARMUP, Timeline

REQUESTS, HITS, VOLUME, HIT_VOLUME, COST, GAIN, REACHABLE = range(7)
# What a row's response costs with no caches, and what the row has gained and carried in the current part.
ROW = np.dtype([("per_size", "f8"), ("fixed", "f8"), ("gain", "f8"), ("volume", "f8")])


class Tally:
    def __init__(self, network: Network, timeline: Timeline, preloaded: Bools | None) -> None:
        """`preloaded`, by slot, asks for the best hit ratio from that start."""
        self.network, self.timeline, self.known = network, timeline, preloaded
        scenario = network.scenario
        self.sums, self.expected = np.zeros((len(timeline), 7)), np.zeros(len(timeline))
        self.node_hits = np.zeros((PARTS + 1, len(scenario.nodes)), np.int64)
        self.link_volume = np.zeros((PARTS + 1, len(scenario.links)))
        self.rows, self.row_volume = np.zeros(len(scenario.demand), ROW), np.zeros(len(scenario.demand))
        for name, price in zip(("per_size", "fixed"), network.link_price, strict=True):
            self.rows[name] = network.along_first_path(price[network.hops.hop_link])
        self.full_cost = network.along_first_path(network.hop_cost)

    def add(self, window: int, requests: Requests, path: Ints, depth: Ints) -> None:
        network, hops, part = self.network, self.network.hops, self.timeline.part[window]
        _count(
            *(hops.path_start, hops.hop_link, network.scenario.links.target, *network.link_price),
            *(requests.row, requests.size, path, depth),
            *(self.rows, self.node_hits[part], self.link_volume[part], self.sums[window]),
        )
        if self.known is not None:
            self.sums[window, REACHABLE] += _reachable(hops.path_start, hops.hop_slot, network.fits, self.known, path)

    def sample(self, window: int, held: Bools, rate: Floats) -> Floats:
        """Note the gain that these contents promise, and return it by row."""
        network, hops, saved = self.network, self.network.hops, np.zeros(len(rate))
        tables = hops.path_start, hops.path_row, hops.hop_slot, network.hop_cost, network.path_share
        _savings(*tables, self.full_cost, held, saved)
        self.expected[window] = dot(rate, saved)
        return rate * saved

    def end_part(self, part: int) -> Floats:
        """Return each row's gain per unit time in the part."""
        gain = self.rows["gain"] / self.timeline.part_length
        if part != WARMUP:
            self.row_volume += self.rows["volume"]
        self.rows["gain"] = self.rows["volume"] = 0
        return gain

    def results(self) -> dict[str, Any]:
        timeline, nodes = self.timeline, self.network.scenario.nodes
        parts = timeline.by_part(self.sums).sum(axis=1).T
        measures = {
            "gain": mean(parts[GAIN] / timeline.part_length),
            "expected_gain": mean(timeline.by_part(self.expected).mean(axis=1)),
            "cost": mean(parts[COST] / timeline.part_length),
            "mean_cost": ratio(parts[COST], parts[REQUESTS]),
            "hit_ratio": ratio(parts[HITS], parts[REQUESTS]),
            "size_hit_ratio": ratio(parts[HIT_VOLUME], parts[VOLUME]),
        }
        caching = np.flatnonzero(nodes.cache > 0)
        names, hits = [nodes.name[node] for node in caching], self.node_hits[:PARTS, caching]
        hit_widths = dict(zip(names, (PARTS * half_width(hits)).tolist(), strict=True))
        return {
            "requests": int(parts[REQUESTS].sum()),
            "cache_hits": dict(zip(names, hits.sum(axis=0).tolist(), strict=True)),
            "server_hits": int(parts[REQUESTS].sum() - parts[HITS].sum()),
            **{name: value for name, (value, _) in measures.items()},
            "best_hit_ratio": None if self.known is None else ratio(parts[REACHABLE], parts[REQUESTS])[0],
            "intervals": {name: width for name, (_, width) in measures.items()} | {"cache_hits": hit_widths},
            "link_load": self._link_load(),
            "trajectory": self._trajectory(),
        }

    def _link_load(self) -> list[dict[str, Any]]:
        network, length = self.network, self.timeline.part_length
        hops, links, names = network.hops, network.scenario.links, network.scenario.nodes.name
        by_path = np.zeros(len(hops.path_id))
        by_path[network.first_path] = self.row_volume / (PARTS * length)
        before = totals(hops.hop_link, by_path[hops.hop_path], len(links))
        parts = self.link_volume[:PARTS] / length
        load, width = parts.mean(axis=0), half_width(parts)
        return [
            {
                "source": names[links.source[link]],
                "target": names[links.target[link]],
                "load": float(load[link]),
                "ci95": float(width[link]),
                "before": float(before[link]),
            }
            for link in np.flatnonzero(load + before)
        ]

    def _trajectory(self) -> dict[str, list[float]]:
        edges, sums = self.timeline.edges, self.sums.T
        series = {
            "time": edges[1:],
            "gain": sums[GAIN] / np.diff(edges),
            "average_gain": np.cumsum(sums[GAIN]) / edges[1:],
            "expected_gain": self.expected,
            "hit_ratio": sums[HITS] / np.maximum(sums[REQUESTS], 1),
        }
        return {name: values.tolist() for name, values in series.items()}


@kernel
def _count(
    path_start: Ints, hop_link: Ints, link_target: Ints, per_size: Floats, fixed: Floats,
    row: Ints, size: Floats, path: Ints, depth: Ints, rows: Any, node_hits: Ints, link_volume: Floats, sums: Floats,
) -> None:  # fmt: skip
    hits = volume = hit_volume = cost = gain = 0.0
    for at in range(len(row)):
        begin, own = path_start[path[at]], rows[row[at]]
        origin, paid_per_size, paid_fixed = begin + depth[at], 0.0, 0.0
        for hop in range(begin, origin):
            link = hop_link[hop]
            link_volume[link] += size[at]
            paid_per_size += per_size[link]
            paid_fixed += fixed[link]
        if origin < path_start[path[at] + 1]:
            node_hits[link_target[hop_link[origin]]] += 1
            hits += 1
            hit_volume += size[at]
        saved = (own.per_size - paid_per_size) * size[at] + (own.fixed - paid_fixed)
        own.gain += saved
        own.volume += size[at]
        volume += size[at]
        cost += paid_per_size * size[at] + paid_fixed
        gain += saved
    for column, amount in enumerate((float(len(row)), hits, volume, hit_volume, cost, gain)):
        sums[column] += amount


@kernel
def _reachable(path_start: Ints, hop_slot: Ints, fits: Bools, known: Bools, path: Ints) -> int:
    """Count the requests that pass a cache which an earlier request for their item passed, and which can hold it."""
    count = 0
    for at in range(len(path)):
        could_hit = False
        for hop in range(path_start[path[at]], path_start[path[at] + 1]):
            could_hit |= known[hop_slot[hop]]
            known[hop_slot[hop]] = fits[hop_slot[hop]]
        count += could_hit
    return count


@kernel
def _savings(
    path_start: Ints, path_row: Ints, hop_slot: Ints, hop_cost: Floats, share: Floats, full_cost: Floats,
    held: Bools, saved: Floats,
) -> None:  # fmt: skip
    for path in range(len(path_row)):
        paid = 0.0
        for hop in range(path_start[path], first_copy(hop_slot, held, path_start[path], path_start[path + 1])):
            paid += hop_cost[hop]
        saved[path_row[path]] += share[path] * (full_cost[path_row[path]] - paid)
