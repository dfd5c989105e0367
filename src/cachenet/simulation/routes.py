"""Routes: paths without their items. Many paths cross the same links, so a run counts its costs by route."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachenet.arrays import Ints, first_places, pair_keys, select
from cachenet.model.hops import HopTable
from cachenet.simulation.keys import Numbering


class Routes(NamedTuple):
    of_path: Ints
    start: Ints  # offsets of links
    link: Ints
    row: Ints  # of its first path
    baseline: Ints  # the route whose full cost it saves on, which never comes later


def routes_of(hops: HopTable, first_path: Ints, *, shared: bool) -> Routes:
    """Paths share a route if they cross the same links, and so do their rows' first paths."""
    baseline = first_path[hops.path_row]
    if shared:
        way = _ways(hops)
        of_path = Numbering().add(pair_keys(way, way[baseline])).astype(np.int32)
    else:
        of_path = np.arange(len(baseline), dtype=np.int32)
    first = first_places(of_path, 0)
    start, hop = select(hops.path_start, first)
    return Routes(of_path, start, hops.hop_link[hop], hops.path_row[first], of_path[baseline[first]])


def _ways(hops: HopTable) -> Ints:
    """By path: a number for its list of links. Each longer start of a list is numbered by the last one and a link."""
    starts, way = Numbering(), np.zeros(len(hops.path_row), np.int64)
    path, hop = np.arange(len(way)), hops.path_start[:-1]
    while (goes_on := hop < hops.path_start[1:][path]).any():
        path, hop = path[goes_on], hop[goes_on]
        way[path] = 1 + starts.add(pair_keys(way[path], hops.hop_link[hop]))
        hop += 1
    return way
