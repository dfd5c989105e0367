"""Tiny random routing problems, and their answers straight from the definitions."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.optimize import linprog

import cachenet


@dataclass
class Tiny:
    cache: dict  # by node
    links: dict  # by (source, target): cost and bandwidth
    items: dict  # by item: server and size
    demand: list  # node, item, rate and paths

    def scenario(self):
        links = [(*ends, cost, width if width < np.inf else None) for ends, (cost, width) in self.links.items()]
        items = [(item, *facts) for item, facts in self.items.items()]
        return cachenet.scenario_from_tables(list(self.cache.items()), links, items, self.demand)

    def path_flows(self, placement, row, path):
        _, item, rate, _ = self.demand[row]
        flow, flows = rate * self.items[item][1], {}
        for here, upstream in itertools.pairwise(path):
            flow *= 1 - placement.get(here, {}).get(item, 0)
            flows[upstream, here] = flow
        return flows

    def flows(self, placement, routing):
        flows = defaultdict(float)
        for row, shares in enumerate(routing):
            for share, path in zip(shares, self.demand[row][3], strict=True):
                for link, flow in self.path_flows(placement, row, path).items():
                    flows[link] += share * flow
        return flows

    def cost(self, placement, routing):
        return sum(flow * self.links[link][0] for link, flow in self.flows(placement, routing).items())

    def fits(self, placement, routing):
        return all(flow <= self.links[link][1] * (1 + 1e-7) for link, flow in self.flows(placement, routing).items())

    def least_cost(self, placement):
        """With the best routes for this placement; infinite if none fit."""
        columns = [(row, path) for row, (*_, paths) in enumerate(self.demand) for path in paths]
        flows = [self.path_flows(placement, *column) for column in columns]
        loads = np.array([[flow.get(link, 0.0) for flow in flows] for link in self.links])
        cost, width = np.array(list(self.links.values())).T
        rows = [[row == own for own, _ in columns] for row in range(len(self.demand))]
        result = linprog(cost @ loads, loads[width < np.inf], width[width < np.inf], rows, np.ones(len(rows)))
        return result.fun if result.success else np.inf

    def whole_placements(self):
        """All that leave no room for a further item. More contents never do harm."""

        def contents(room):
            sizes = {item: size for item, (_, size) in self.items.items()}
            sets = (set(chosen) for count in range(len(sizes) + 1) for chosen in itertools.combinations(sizes, count))
            fitting = [chosen for chosen in sets if sum(sizes[item] for item in chosen) <= room]
            return [dict.fromkeys(chosen, 1) for chosen in fitting if not any(chosen < other for other in fitting)]

        for choice in itertools.product(*map(contents, self.cache.values())):
            yield dict(zip(self.cache, choice, strict=True))

    def best_whole(self):
        return min(map(self.least_cost, self.whole_placements()))

    def random_placement(self, rng):
        """Shares that fill the caches on average."""
        sizes = np.array([size for _, size in self.items.values()])
        shares = {node: rng.dirichlet(np.full(len(sizes), 0.4)) * room / sizes for node, room in self.cache.items()}
        return {node: dict(zip(self.items, np.minimum(held, 1).tolist(), strict=True)) for node, held in shares.items()}


def tiny(seed):
    """Six nodes, three caches and three items. Odd seeds have unequal sizes. Some have no feasible plan."""
    rng = np.random.default_rng(seed)
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(6, 4, 0.5, seed=seed), "n{}".format)
    nodes = sorted(graph)
    cache = dict.fromkeys(nodes, 0) | dict.fromkeys(rng.choice(nodes, 3, replace=False).tolist(), 1 + seed % 2)
    items = {f"i{item}": (nodes[rng.integers(6)], int(rng.integers(1, 2 + seed % 2))) for item in range(3)}
    links = {
        ends: (int(rng.integers(1, 20)), rng.choice([0, 0.3, 1, 2, 4, np.inf], p=[0.04, 0.16, 0.3, 0.2, 0.2, 0.1]))
        for ends in graph.to_directed().edges
    }
    demand = []
    for _ in range(6):
        node, item = nodes[rng.integers(6)], f"i{rng.integers(3)}"
        paths = sorted(nx.all_simple_paths(graph, node, items[item][0], cutoff=3))
        chosen = rng.permutation(len(paths))[: rng.integers(2, 4)]
        demand.append((node, item, round(rng.uniform(0.2, 1.5), 2), [paths[at] for at in chosen]))
    return Tiny(cache, links, items, demand)
