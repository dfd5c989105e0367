"""Small seeded scenarios, and every objective worked out from its definition without the package."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import optimize, stats

import cachenet


@dataclass
class Case:
    cache: dict
    service_rate: dict
    cost: dict  # by (source, target)
    bandwidth: dict
    size: dict
    servers: dict
    rows: list  # (item, rate, path)

    def scenario(self):
        return cachenet.scenario_from_tables(
            [(node, room, self.service_rate[node]) for node, room in self.cache.items()],
            [(u, v, cost, self.bandwidth[u, v]) for (u, v), cost in self.cost.items()],
            [(item, server, self.size[item]) for item in self.size for server in self.servers[item]],
            [(path[0], item, rate, path) for item, rate, path in self.rows],
        )

    def placements(self, keep=None):
        """Every placement to which no further item can be added. Adding one never hurts."""
        choices = []
        for node, room in self.cache.items():
            kept = set((keep or {}).get(node, ()))
            useful = sorted({item for item, _, path in self.rows if node in path[:-1]} - kept)
            sets = [kept | set(some) for n in range(len(useful) + 1) for some in itertools.combinations(useful, n)]
            fitting = [held for held in sets if sum(self.size[item] for item in held) <= room + 1e-9]
            choices.append([held for held in fitting if not any(held < other for other in fitting)])
        for contents in itertools.product(*choices):
            yield {node: dict.fromkeys(held, 1) for node, held in zip(self.cache, contents, strict=True)}

    def fits(self, placement):
        loads = {node: sum(self.size[i] * share for i, share in held.items()) for node, held in placement.items()}
        return all(load <= self.cache[node] + 1e-8 for node, load in loads.items())

    def crossings(self, placement):
        """Yield (row, link, traffic, the chance that the response crosses the link)."""
        for row, (item, rate, path) in enumerate(self.rows):
            chance = 1.0
            for here, upstream in itertools.pairwise(path):
                chance *= 1 - placement.get(here, {}).get(item, 0)
                yield row, (upstream, here), rate * self.size[item], chance

    def arrivals(self, placement, queues_at):
        """Yield (row, station, flow)."""
        for row, link, traffic, chance in self.crossings(placement):
            if queues_at != "nodes":
                yield row, link, traffic * chance
            if queues_at != "links":
                yield row, link[0], traffic * chance
        for row, (item, rate, path) in enumerate(self.rows if queues_at != "links" else ()):
            yield row, path[0], rate * self.size[item]

    def capacity(self, queues_at):
        return ({} if queues_at == "nodes" else self.bandwidth) | ({} if queues_at == "links" else self.service_rate)


def small_case(seed, *, sized=False, ties=False, nodes=5, items=3, rows=7, bandwidth=(12, 40)):
    """A ring with chords, and paths that wander, so that they cross and merge in every way."""
    rng = np.random.default_rng(seed)
    graph = nx.relabel_nodes(nx.cycle_graph(nodes), lambda node: f"n{node}")
    names = list(graph)
    graph.add_edge(*(names[at] for at in rng.choice(nodes, 2, replace=False)))
    links = [*graph.edges, *((v, u) for u, v in graph.edges)]

    def draw(low, high):
        return float(low if ties else rng.uniform(low, high))

    size = {f"i{k}": float(rng.choice([0.5, 1, 1.5, 2])) if sized else 1.0 for k in range(items)}
    servers = {item: [names[at] for at in rng.choice(nodes, rng.integers(1, 3), replace=False)] for item in size}
    demand = []
    for _ in range(rows):
        item, node = f"i{rng.integers(items)}", names[rng.integers(nodes)]
        routes = list(nx.all_simple_paths(graph, node, servers[item][0])) or [[node]]
        path = routes[rng.integers(len(routes))]
        end = next(at for at, step in enumerate(path) if step in servers[item])
        demand.append((item, draw(1, 3), path[: end + 1]))
    return Case(
        {node: float(rng.choice([0, 1, 1.5, 2.5] if sized else [0, 1, 1, 2])) for node in names},
        {node: float(rng.uniform(*bandwidth)) * 3 for node in names},
        {link: draw(1, 9) for link in links},
        {link: float(rng.uniform(*bandwidth)) for link in links},
        size,
        servers,
        demand,
    )


def cost(case, placement):
    return sum(traffic * chance * case.cost[link] for _, link, traffic, chance in case.crossings(placement))


def utility(case, placement, alpha=1.0, epsilon=1.0, fairness="request", randomized=False):
    party = [{"request": n, "item": item, "user": path[0]}[fairness] for n, (item, _, path) in enumerate(case.rows)]
    gains = dict.fromkeys(party, 0.0)
    for row, link, traffic, chance in case.crossings(placement):
        gains[party[row]] += traffic * case.cost[link] * (1 - chance)
    if alpha == 1:
        return sum(math.log(gain + epsilon) for gain in gains.values())
    return sum((gain + epsilon * (alpha > 1)) ** (1 - alpha) / (1 - alpha) for gain in gains.values())


def queue_law(load, servers):
    """P(size = n) of M/M/k, from its balance equations."""
    weights = np.cumprod([1.0] + [servers * load / min(n, servers) for n in range(1, int(servers + 60 / (1 - load)))])
    return weights / weights.sum()


def queue_cost(case, placement, queue="mm1", servers=1, metric="size", queues_at="links", **custom):
    flows = defaultdict(float)
    for _, station, flow in case.arrivals(placement, queues_at):
        flows[station] += flow
    total = 0.0
    for station, rate in case.capacity(queues_at).items():
        load = flows[station] / rate
        if load >= 1:
            return math.inf
        law = queue_law(load, servers)
        size = load + load**2 / (2 * (1 - load)) if queue == "md1" else law @ np.arange(len(law))
        if "size_cost" in custom:
            total += law @ [custom["size_cost"](n) for n in range(len(law))]
        elif "load_cost" in custom:
            total += custom["load_cost"](load)
        elif metric == "link-delay":
            total += size / flows[station] if load else servers / rate
        else:
            delay = size / sum(rate for _, rate, _ in case.rows)
            total += {"size": size, "delay": delay, "wait-probability": law[servers:].sum(), "load": load}[metric]
    return total


def count_cost(load, queue, cost_of):
    """The mean of cost_of(size), summed over the size's distribution."""
    n = np.arange(int(100 * (load + 1)))
    law = stats.poisson.pmf(n, load) if queue == "mminf" else (load / (1 + load)) ** n / (1 + load)
    return float(law @ cost_of(n.astype(float)))


def counting_flows(case, placement, merge="request", queues_at="links"):
    flows = defaultdict(lambda: defaultdict(float))
    for row, station, flow in case.arrivals(placement, queues_at):
        flows[station][row if merge == "request" else case.rows[row][0]] += flow
    return flows


MOMENTS = {  # the coefficients of load, load^2, ...
    ("mm1c", 1): [1],
    ("mm1c", 2): [1, 2],
    ("mm1c", 3): [1, 6, 6],
    ("mminf", 2): [1, 1],
    ("mminf", 3): [1, 3, 1],
}


def station_cost(flows, capacity, floor, curve):
    """The least cost of one station, by a general-purpose optimiser."""
    active = np.array([flow for flow in flows if flow > 0])
    room = capacity - floor * (len(flows) - len(active))
    idle = curve(0.0) * (len(flows) - len(active))
    if len(active) < 2:
        return idle + sum(curve(flow / room) for flow in active)
    start = np.full(len(active), 1 / len(active))

    def total(part):
        return sum(curve(load) for load in active / (part * room))

    best = optimize.minimize(
        lambda part: total(part) / total(start),
        start,
        method="SLSQP",
        bounds=[(floor / room, 1)] * len(active),
        constraints={"type": "eq", "fun": lambda part: part.sum() - 1},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return idle + total(best.x)


def counting_cost(case, placement, known, queue="mm1c", moment=2, merge="request", min_rate=0.1, queues_at="links"):
    """The cost at the best rates. `known` remembers the stations already worked out."""
    total, capacity = 0.0, case.capacity(queues_at)

    def curve(load):
        return sum(factor * load ** (k + 1) for k, factor in enumerate(MOMENTS[queue, moment]))

    for station, flows in counting_flows(case, placement, merge, queues_at).items():
        key = station, tuple(flows.values())
        if key not in known:
            known[key] = station_cost(key[1], capacity[station], min_rate, curve)
        total += known[key]
    return total


def outcomes(problem, shares):
    """Yield every whole placement of independent slots, with its probability."""
    partial = np.flatnonzero((shares > 0) & (shares < 1))
    for bits in itertools.product((0.0, 1.0), repeat=len(partial)):
        held = shares.copy()
        held[partial] = bits
        yield held, np.prod(np.where(bits, shares[partial], 1 - shares[partial]))


def enumerated_gradient(problem, shares, value):
    """By slot: the mean of value(held) with the slot empty, less that with it held."""
    worth = np.zeros(len(shares))
    for held, chance in outcomes(problem, shares):
        for slot in np.flatnonzero((shares > 0) & (shares < 1)):
            worth[slot] += chance * value(held) * (-1 / shares[slot] if held[slot] else 1 / (1 - shares[slot]))
    return worth


def random_shares(problem, seed, partial=8):
    """Shares strictly between 0 and 1 on a few free slots, and 0 elsewhere."""
    rng = np.random.default_rng(seed)
    free = np.flatnonzero(problem.caches.free)
    slots = rng.permutation(free)[:partial]
    shares = np.zeros(len(problem.kept))
    shares[slots] = rng.uniform(0.1, 0.9, len(slots))
    return shares, slots


def greedy_trap(fast=200.0):
    """Greedy puts b at the edge, where it saves a little more. Then a, which has no other cache, saves nothing."""
    return cachenet.scenario_from_tables(
        [("edge", 1), ("hub", 1), ("origin-a", 0), ("origin-b", 0)],
        [("origin-a", "edge", 1, 1), ("hub", "edge", 1 / fast, fast), ("origin-b", "hub", 1, 1)],
        [("a", "origin-a"), ("b", "origin-b")],
        [("edge", "a", 0.5), ("edge", "b", 0.5)],
    )
