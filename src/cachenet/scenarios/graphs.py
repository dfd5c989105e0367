"""The papers' synthetic graph families."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from cachenet.errors import InputError

ATTEMPTS = 200


class Family(NamedTuple):
    nodes: int  # in the papers
    draw: Callable[[int, int], Any]  # from a number of nodes and a seed


def _side(nodes: int) -> int:
    return max(2, round(math.sqrt(nodes)))


def _tree(branching: int) -> Callable[[int, int], Any]:
    return lambda nodes, seed: nx.full_rary_tree(branching, nodes)


FAMILIES = {
    "cycle": Family(30, lambda nodes, seed: nx.cycle_graph(nodes)),
    "lollipop": Family(30, lambda nodes, seed: nx.lollipop_graph(nodes - nodes // 2, nodes // 2)),
    "grid-2d": Family(100, lambda nodes, seed: nx.grid_2d_graph(_side(nodes), _side(nodes))),
    "balanced-tree": Family(127, _tree(2)),
    "balanced-tree-4": Family(341, _tree(4)),
    "hypercube": Family(128, lambda nodes, seed: nx.hypercube_graph(round(math.log2(nodes)))),
    "expander": Family(100, lambda nodes, seed: nx.margulis_gabber_galil_graph(_side(nodes))),
    "erdos-renyi": Family(100, lambda nodes, seed: nx.fast_gnp_random_graph(nodes, _link_chance(nodes), seed)),
    "regular": Family(100, lambda nodes, seed: nx.random_regular_graph(3, nodes + nodes % 2, seed)),
    "watts-strogatz": Family(100, lambda nodes, seed: nx.watts_strogatz_graph(nodes, 4, 0.1, seed)),
    "small-world": Family(100, lambda nodes, seed: nx.navigable_small_world_graph(_side(nodes), seed=seed)),
    "barabasi-albert": Family(100, lambda nodes, seed: nx.barabasi_albert_graph(nodes, min(4, nodes - 1), seed)),
    "star": Family(100, lambda nodes, seed: nx.star_graph(nodes - 1)),
    "path": Family(4, lambda nodes, seed: nx.path_graph(nodes)),
}


def _link_chance(nodes: int) -> float:
    """The papers' 0.1 at 100 nodes. Other sizes keep the same margin over the threshold of connectedness."""
    return min(1.0, 0.1 * (math.log(nodes) / nodes) / (math.log(100) / 100))


def synthetic_graph(family: str, nodes: int | None, rng: np.random.Generator) -> Any:
    """A connected, simple graph with the nodes n0, n1, ... Grids and hypercubes take the nearest size they can."""
    nodes = FAMILIES[family].nodes if nodes is None else nodes
    for _ in range(ATTEMPTS):
        graph = nx.Graph(FAMILIES[family].draw(nodes, int(rng.integers(2**31))))
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        if nx.is_connected(graph):
            return nx.relabel_nodes(graph, {node: f"n{index}" for index, node in enumerate(sorted(graph))})
    raise InputError(f"no connected {family} graph of {nodes} nodes came up in {ATTEMPTS} draws")
