"""Small scenarios for the simulation's tests, and a slow simulator that shares no code with the real one."""

from collections import Counter

import networkx as nx
import numpy as np

import cachenet


def line(caches, items, demand, cost=1.0, bandwidth=None, service_rate=None):
    """Nodes n0, n1, ... with these caches, then the origin. `items` maps each name to its size."""
    names = [f"n{at}" for at in range(len(caches))] + ["origin"]
    return cachenet.scenario_from_tables(
        [(name, cache, service_rate) for name, cache in zip(names, [*caches, 0], strict=True)],
        [(names[at], names[at + 1], cost, bandwidth) for at in range(len(caches))],
        [(item, "origin", size) for item, size in items.items()],
        demand,
    )


def tangle(seed, *, sized=False, rate=1.0, cost=1.0, bandwidth=None, items=12, rows=40):
    """A random graph with unequal caches, some of them 0, and Zipf demand on paths that cross in both directions."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(10, 2, 0.3, seed=seed)
    weight = 1 / np.arange(1, items + 1)
    return cachenet.scenario_from_tables(
        [(node, int(rng.integers(0, 10 if sized else 5))) for node in graph],
        [(u, v, cost * int(rng.integers(1, 100)), bandwidth) for u, v in graph.edges],
        [(f"i{item}", int(rng.integers(10)), int(rng.integers(1, 6)) if sized else 1) for item in range(items)],
        [(int(rng.integers(10)), f"i{rng.choice(items, p=weight / weight.sum())}", rate) for _ in range(rows)],
    )


def write_trace(path, rows, header="time,node,item"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def drawn_requests(scenario, count, seed):
    """(time, row) pairs."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(scenario.demand), size=count)
    return list(zip(np.cumsum(rng.exponential(0.05, count)).tolist(), rows.tolist(), strict=True))


def as_trace(scenario, requests, folder):
    nodes, items, demand = scenario.nodes.name, scenario.items.name, scenario.demand
    rows = [(time, nodes[demand.node[row]], items[demand.item[row]]) for time, row in requests]
    return cachenet.load_trace(write_trace(folder / "trace.csv", rows), scenario)


class Listed:
    """One cache under lru, fifo, lfu, sieve or slru, as plain lists from the oldest item to the newest."""

    def __init__(self, rule, room, sizes):
        self.rule, self.sizes, self.items, self.protected, self.uses, self.hand = rule, sizes, [], [], {}, 0
        self.protected_room = 0
        if rule == "slru":
            self.protected_room = room / 2 if len(set(sizes.values())) > 1 else (room + 1) // 2 * (room > 1)
        self.room = room - self.protected_room

    def __contains__(self, item):
        return item in self.items or item in self.protected

    def over(self, items, room):
        return sum(self.sizes[item] for item in items) > room

    def hit(self, item):
        self.uses[item] += 1
        if self.rule in ("lru", "slru"):
            (self.items if item in self.items else self.protected).remove(item)
            (self.protected if self.sizes[item] <= self.protected_room else self.items).append(item)
            while self.over(self.protected, self.protected_room):
                self.items.append(self.protected.pop(0))
            while self.over(self.items, self.room):
                self.items.pop(0)

    def store(self, item):
        if self.sizes[item] > self.room:
            return
        self.uses[item] = 1
        while self.rule == "sieve" and self.over([*self.items, item], self.room):
            while self.uses[self.items[self.hand]] > 1:
                self.uses[self.items[self.hand]] = 1
                self.hand = (self.hand + 1) % len(self.items)
            self.items.pop(self.hand)
            self.hand *= self.hand < len(self.items)
        self.items.append(item)
        while self.over(self.items, self.room):
            self.items.remove(min(self.items, key=self.uses.get) if self.rule == "lfu" else self.items[0])


def link_costs(scenario):
    names, links = scenario.nodes.name, scenario.links
    return {(names[u], names[v]): cost for u, v, cost in zip(links.source, links.target, links.cost, strict=True)}


def slow_replay(scenario, requests, rule, replication):
    """Return hits by node, and the volume on each link."""
    sizes = dict(zip(scenario.items.name, scenario.items.size, strict=True))
    rooms = zip(scenario.nodes.name, scenario.nodes.cache, strict=True)
    caches = {node: Listed(rule, room, sizes) for node, room in rooms if room}
    hits, volume = dict.fromkeys(caches, 0), Counter()
    for _, row in requests:
        path, item = scenario.path_names(row, row), scenario.items.name[scenario.demand.item[row]]
        found = next((at for at, node in enumerate(path[:-1]) if item in caches.get(node, ())), len(path) - 1)
        if found < len(path) - 1:
            hits[path[found]] += 1
            caches[path[found]].hit(item)
        below = [node for node in path[:found] if node in caches]
        for node in {"everywhere": below, "down": below[-1:], "edge": below[:1]}[replication]:
            caches[node].store(item)
        for at in range(found):
            volume[path[at + 1], path[at]] += sizes[item]
    return hits, volume
