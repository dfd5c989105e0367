"""Count where requests were served and what they cost, in memory that does not grow with their number.

A request only adds to the record of its stop: the place on its route where it was served. The totals of nodes, links
and rows follow from those records at the end of each part.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Bools, Floats, Ints, totals
from cachenet.kernels import kernel, prefetch
from cachenet.simulation.compiled import AHEAD, NEAR
from cachenet.simulation.demand import Requests
from cachenet.simulation.intervals import PARTS, half_width, mean, ratio
from cachenet.simulation.network import Network
from cachenet.simulation.policies.base import first_copy
from cachenet.simulation.routes import Routes, routes_of
from cachenet.simulation.timeline import WARMUP, Timeline

REQUESTS, HITS, GAIN, REACHABLE = range(4)  # sums by window
VOLUME, HIT_VOLUME, COST = range(3)  # sums by part
# A route has a stop for each hop, then one for its server. The first two fields are what a response from there saves.
STOP = np.dtype([("per_size", "f8"), ("fixed", "f8"), ("count", "f8"), ("volume", "f8")])
UNSEEN, NEVER_HITS, CAN_HIT = range(3)


class Stops(NamedTuple):
    """The routes, with a record for each of their stops, and what their links charge."""

    records: Any
    routes: Routes
    link_target: Ints
    per_size: Floats  # by link
    fixed: Floats


class Paths(NamedTuple):
    start: Ints
    row: Ints
    hop_slot: Ints
    fits: Bools  # by slot


class Totals(NamedTuple):
    """Of one part."""

    sums: Floats
    node_hits: Floats
    link_volume: Floats
    uncached: Floats  # by link
    gain: Floats  # by route


class Tally:
    def __init__(self, network: Network, timeline: Timeline, preloaded: Bools | None, by_row: bool) -> None:
        """`preloaded`, by slot, asks for the best hit ratio from that start, and `by_row` for each row's gain."""
        self.network, self.timeline, self.known = network, timeline, preloaded
        scenario, hops = network.scenario, network.hops
        self.windows, self.parts = np.zeros((len(timeline), 4)), np.zeros((PARTS + 1, 3))
        self.node_hits = np.zeros((PARTS + 1, len(scenario.nodes)))
        self.link_volume, self.uncached = np.zeros((2, PARTS + 1, len(scenario.links)))
        self.outlook = np.full(len(hops.path_id), UNSEEN, np.uint8)
        routes = routes_of(hops, network.first_path, shared=False) if by_row else network.routes
        records = np.zeros(len(routes.link) + len(routes.row), STOP)
        self.stops = Stops(records, routes, scenario.links.target, *network.link_price)
        self.paths, self.by_row = Paths(hops.path_start, hops.path_row, hops.hop_slot, network.fits), by_row
        _price_stops(self.stops)

    def add(self, window: int, requests: Requests, path: Ints, depth: Ints) -> None:
        routes, sums = self.stops.routes, self.windows[window]
        _count(routes.start, requests.size, routes.of_path.take(path), depth, self.stops.records, sums)
        if self.known is not None:
            sums[REACHABLE] += _reachable(self.paths, self.known, self.outlook, path)

    def promised(self, held: Bools, share: Floats, rate: Floats) -> Floats:
        """By row: the gain that these contents promise at these rates, with each path taking its share."""
        gain = np.zeros(len(rate))
        _promise(self.paths, self.network.hop_cost, self.network.full_cost, held, share, rate, gain)
        return gain

    def end_part(self, part: int) -> Floats:
        """Return each row's gain per unit time in the part, if that was asked for."""
        routes, gain = self.stops.routes, np.zeros(len(self.stops.routes.row))
        _collect(
            self.stops,
            Totals(self.parts[part], self.node_hits[part], self.link_volume[part], self.uncached[part], gain),
        )
        if not self.by_row:
            return np.empty(0)
        return totals(routes.row, gain, len(self.network.scenario.demand)) / self.timeline.part_length

    def results(self) -> dict[str, Any]:
        timeline, nodes, parts = self.timeline, self.network.scenario.nodes, self.parts[:WARMUP].T
        requests, hits, gain, reachable = timeline.by_part(self.windows).sum(axis=1).T
        measures = {
            "gain": mean(gain / timeline.part_length),
            "cost": mean(parts[COST] / timeline.part_length),
            "mean_cost": ratio(parts[COST], requests),
            "hit_ratio": ratio(hits, requests),
            "size_hit_ratio": ratio(parts[HIT_VOLUME], parts[VOLUME]),
        }
        caching = np.flatnonzero(nodes.cache > 0)
        names, node_hits = [nodes.name[node] for node in caching], self.node_hits[:WARMUP, caching]
        hit_widths = dict(zip(names, (PARTS * half_width(node_hits)).tolist(), strict=True))
        return {
            "requests": int(requests.sum()),
            "cache_hits": dict(zip(names, node_hits.sum(axis=0).astype(np.int64).tolist(), strict=True)),
            "server_hits": int(requests.sum() - hits.sum()),
            **{name: value for name, (value, _) in measures.items()},
            "best_hit_ratio": None if self.known is None else ratio(reachable, requests)[0],
            "intervals": {name: width for name, (_, width) in measures.items()} | {"cache_hits": hit_widths},
            "link_load": self._link_load(),
            "trajectory": self._trajectory(),
        }

    def saving_width(self, fetch_cost: Floats) -> float:
        """From the cost of fetches by window. Unlike the gain's, it does not widen with the daily rhythm of a trace."""
        gain, fetched = (self.timeline.by_part(sums).sum(axis=1) for sums in (self.windows[:, GAIN], fetch_cost))
        return ratio(gain - fetched, gain + self.parts[:WARMUP, COST])[1]

    def _link_load(self) -> list[dict[str, Any]]:
        links, names = self.network.scenario.links, self.network.scenario.nodes.name
        parts = self.link_volume[:WARMUP] / self.timeline.part_length
        load, width = parts.mean(axis=0), half_width(parts)
        before = (self.uncached[:WARMUP] / self.timeline.part_length).mean(axis=0)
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
        edges, sums = self.timeline.edges, self.windows.T
        series = {
            "time": edges[1:],
            "gain": sums[GAIN] / np.diff(edges),
            "average_gain": np.cumsum(sums[GAIN]) / edges[1:],
            "hit_ratio": sums[HITS] / np.maximum(sums[REQUESTS], 1),
        }
        return {name: values.tolist() for name, values in series.items()}


@kernel
def _price_stops(table: Stops) -> None:
    stops, (_, start, hop_link, _, baseline), _, per_size, fixed = table
    for route in range(len(baseline)):
        for hop in range(start[route], start[route + 1]):  # first what it pays
            stops[hop + route + 1].per_size = stops[hop + route].per_size + per_size[hop_link[hop]]
            stops[hop + route + 1].fixed = stops[hop + route].fixed + fixed[hop_link[hop]]
    for route in range(len(baseline) - 1, -1, -1):  # backwards, since a baseline comes first
        full = stops[start[baseline[route] + 1] + baseline[route]]
        for stop in range(start[route] + route, start[route + 1] + route + 1):
            stops[stop].per_size = full.per_size - stops[stop].per_size
            stops[stop].fixed = full.fixed - stops[stop].fixed


@kernel
def _count(start: Ints, size: Floats, route: Ints, depth: Ints, stops: Any, sums: Floats) -> None:
    hits, gain, is_large = 0, 0.0, len(stops) > NEAR
    for at in range(len(route)):
        if is_large and at + 4 * AHEAD < len(route):
            prefetch(start, route[at + 4 * AHEAD])
            later = at + 2 * AHEAD
            prefetch(stops, start[route[later]] + route[later] + depth[later])
        origin = start[route[at]] + depth[at]
        stop = stops[origin + route[at]]
        stop.count += 1
        stop.volume += size[at]
        hits += origin < start[route[at] + 1]
        gain += stop.per_size * size[at] + stop.fixed
    sums[REQUESTS] += len(route)
    sums[HITS] += hits
    sums[GAIN] += gain


@kernel
def _collect(table: Stops, part: Totals) -> None:
    """Empty the stops into totals. Each route is walked from its server, as its responses go."""
    stops, (_, start, hop_link, _, baseline), link_target, per_size, fixed = table
    sums, node_hits, link_volume, uncached, gain = part
    all_volume = hit_volume = cost = 0.0
    for route in range(len(baseline)):
        count = volume = saved = 0.0
        for hop in range(start[route + 1], start[route] - 1, -1):
            stop = stops[hop + route]
            if hop < start[route + 1]:
                link = hop_link[hop]
                link_volume[link] += volume
                cost += per_size[link] * volume + fixed[link] * count
                node_hits[link_target[link]] += stop.count
                hit_volume += stop.volume
            count += stop.count
            volume += stop.volume
            saved += stop.per_size * stop.volume + stop.fixed * stop.count
            stop.count = stop.volume = 0.0
        for hop in range(start[baseline[route]], start[baseline[route] + 1]):
            uncached[hop_link[hop]] += volume
        gain[route] = saved
        all_volume += volume
    sums[VOLUME], sums[HIT_VOLUME], sums[COST] = all_volume, hit_volume, cost


@kernel
def _reachable(paths: Paths, known: Bools, outlook: Ints, path: Ints) -> int:
    """Count the requests that pass a cache which an earlier request for their item passed, and which can hold it."""
    path_start, _, hop_slot, fits = paths
    count, fresh, unseen = 0, 0, np.empty(len(path), np.int64)
    for at in range(len(path)):  # without a branch, which the processor could not predict
        count += outlook[path[at]] == CAN_HIT
        unseen[fresh] = path[at]
        fresh += outlook[path[at]] == UNSEEN
    for at in range(fresh):
        prefetch(path_start, unseen[min(at + 3 * AHEAD, fresh - 1)])
        prefetch(hop_slot, path_start[unseen[min(at + 2 * AHEAD, fresh - 1)]])
        soon = path_start[unseen[min(at + AHEAD, fresh - 1)]]
        if soon < len(hop_slot):
            prefetch(known, hop_slot[soon])
            prefetch(fits, hop_slot[soon])
        hits_now = hits_later = False
        for hop in range(path_start[unseen[at]], path_start[unseen[at] + 1]):
            hits_now |= known[hop_slot[hop]]
            hits_later |= fits[hop_slot[hop]]
            known[hop_slot[hop]] = fits[hop_slot[hop]]
        outlook[unseen[at]] = CAN_HIT if hits_later else NEVER_HITS
        count += hits_now
    return count


@kernel
def _promise(
    paths: Paths, hop_cost: Floats, full_cost: Floats, held: Bools, share: Floats, rate: Floats, gain: Floats
) -> None:
    path_start, path_row, hop_slot, _ = paths
    for path in range(len(path_row)):
        if not share[path]:
            continue
        row, paid = path_row[path], 0.0
        for hop in range(path_start[path], first_copy(hop_slot, held, path_start[path], path_start[path + 1])):
            paid += hop_cost[hop]
        gain[row] += rate[row] * share[path] * (full_cost[row] - paid)
