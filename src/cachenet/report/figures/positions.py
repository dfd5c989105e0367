"""Where each node is drawn: on its coordinates if it has them, otherwise by the shape of the network."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from cachenet.arrays import Bools, Floats
from cachenet.model.scenario import Scenario

PIVOTS = 40
MOST_REFINED = 1500  # nodes: refining looks at every pair


def positions(scenario: Scenario) -> tuple[Floats, Bools]:
    """Each node's (x, y), and which nodes are drawn nearer than they are."""
    nodes, links = scenario.nodes, scenario.links
    graph = csr_array((np.ones(len(links)), (links.source, links.target)), shape=(len(nodes), len(nodes)))
    known, far = np.isfinite(nodes.latitude + nodes.longitude), np.zeros(len(nodes), np.bool_)
    place = _projected(nodes.latitude[known], nodes.longitude[known]) if known.any() else None
    if place is None or not np.ptp(place, axis=0).any():
        return _by_hops(graph), far
    place, far[known] = _drawn_in(place)
    return _with_the_rest(graph, place, known), far


def _projected(latitude: Floats, longitude: Floats) -> Floats:
    """Cut the globe at its widest empty stretch, so that a network across the Pacific stays in one piece."""
    around = np.sort(longitude % 360)
    west = around[np.diff(around, prepend=around[-1] - 360).argmax()]
    return np.column_stack(((longitude % 360 - west) % 360, latitude))


def _drawn_in(place: Floats) -> tuple[Floats, Bools]:
    """Bring a few remote nodes closer, in their own direction: they would squeeze all others into a corner."""
    offset = place - np.median(place, axis=0)
    distance = np.hypot(*offset.T)
    edge = np.quantile(distance, 0.9, method="higher")
    far = (distance > 2 * edge) & (edge > 0)
    offset[far] *= (edge * (1.2 + 0.1 * np.log(distance[far] / edge)) / distance[far])[:, np.newaxis]
    return offset, far


def _with_the_rest(graph: csr_array, place: Floats, known: Bools) -> Floats:
    """Put each node without coordinates among its neighbours, a little aside so that leaves do not coincide."""
    spot = np.zeros((len(known), 2))
    spot[known] = place
    turn = 2.4 * np.arange(np.count_nonzero(~known))
    aside = 0.04 * np.ptp(place, axis=0).max() * np.column_stack((np.cos(turn), np.sin(turn)))
    neighbours = graph[np.flatnonzero(~known)]
    degree = np.maximum(neighbours.sum(axis=1), 1)[:, np.newaxis]
    for _ in range(100):
        spot[~known] = neighbours @ spot / degree
    spot[~known] += aside
    return spot


def _by_hops(graph: csr_array) -> Floats:
    """Make distances on paper match distances in hops: pivot scaling, then stress majorization.

    NetworkX's layouts take many seconds at a thousand nodes.
    """
    count = graph.shape[0]
    if count < 3:
        return np.column_stack((np.arange(count), np.zeros(count)))
    rng = np.random.default_rng(0)
    pivots = rng.permutation(count)[:PIVOTS]
    hops = shortest_path(graph, unweighted=True, indices=None if count <= MOST_REFINED else pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    square = (hops[pivots] if count <= MOST_REFINED else hops).T ** 2
    square -= square.mean(axis=0)
    left, strength, _ = np.linalg.svd(square - square.mean(axis=1, keepdims=True), full_matrices=False)
    spot = left[:, :2] * np.sqrt(strength[:2])
    spot = spot * hops.max() / np.ptp(spot, axis=0).max() + rng.normal(0, 0.05, spot.shape)
    if count <= MOST_REFINED:
        inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
        weight = inverse**2
        total = weight.sum(axis=1, keepdims=True)
        for _ in range(200 if count <= 200 else 40):
            push = inverse / np.maximum(cdist(spot, spot), 1e-9)
            spot = (weight @ spot + push.sum(axis=1, keepdims=True) * spot - push @ spot) / total
    return spot
