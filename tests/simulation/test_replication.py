from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from simulation.networks import Listed, as_trace, drawn_requests, line, link_costs, write_trace

import cachenet


def mesh(seed):
    """Costs are real numbers, so no two ways are equally cheap."""
    rng, graph = np.random.default_rng(seed), nx.connected_watts_strogatz_graph(9, 4, 0.3, seed=seed)
    return cachenet.scenario_from_tables(
        [(node, int(rng.integers(0, 7))) for node in graph],
        [(u, v, rng.uniform(1, 50), 500) for u, v in graph.edges],
        [(f"i{item}", item % 2, int(rng.integers(1, 4))) for item in range(10)],
        [(node, f"i{item}", 1 / (1 + item)) for node in graph for item in range(10)],
    )


def slow_detours(scenario, requests, replication):
    """LRU's hits by node, and the volume on each link."""
    graph, names = nx.DiGraph(), scenario.nodes.name
    graph.add_weighted_edges_from((*link, cost) for link, cost in link_costs(scenario).items())
    cost, way = dict(nx.all_pairs_dijkstra_path_length(graph)), dict(nx.all_pairs_dijkstra_path(graph))
    central = {node: round(share, 12) for node, share in nx.betweenness_centrality(graph).items()}
    sizes = dict(enumerate(scenario.items.size))
    caches = {node: Listed("lru", room, sizes) for node, room in zip(names, scenario.nodes.cache, strict=True) if room}
    hits, volume = dict.fromkeys(caches, 0), Counter()
    for _, row in requests:
        asker, item = names[scenario.demand.node[row]], scenario.demand.item[row]
        server, home = str(item % 2), list(caches)[item % len(caches)]
        holders = [node for node in caches if item in caches[node]]
        if replication == "nearest":
            path = way[asker][min([server, *holders], key=cost[asker].get)]
            stores = path[:-1]
        elif replication == "hash" and asker != server:
            path = way[asker][home] + ([] if holders else way[home][server][1:])
            stores = [home] if home != server and not holders else []
        else:
            path = way[asker][server]
            path = path[: next(at for at, node in enumerate(path) if node in (server, *holders)) + 1]
            stores = sorted((node for node in path[:-1] if node in caches), key=lambda node: -central[node])[:1]
        if path[-1] != server:
            hits[path[-1]] += 1
            caches[path[-1]].hit(item)
        for node in caches.keys() & stores:
            caches[node].store(item)
        for lower, upper in pairwise(path):
            volume[upper, lower] += sizes[item]
    return hits, volume


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("replication", ["betweenness", "hash", "nearest"])
def test_hits_costs_and_loads_match_a_plain_python_simulator(tmp_path, replication, seed):
    scenario = mesh(seed)
    requests = drawn_requests(scenario, 1500, seed)
    trace = as_trace(scenario, requests, tmp_path)
    run, usual = (cachenet.simulate(scenario, "lru", replication=way, trace=trace) for way in (replication, "edge"))
    hits, volume = slow_detours(scenario, requests, replication)
    assert run.cache_hits == hits
    loads = {(link["source"], link["target"]): link["load"] * run.time for link in run.link_load if link["load"]}
    assert loads == pytest.approx(dict(volume))
    costs = link_costs(scenario)
    assert run.cost * run.time == pytest.approx(sum(costs[link] * volume[link] for link in volume))
    assert run.gain + run.cost == pytest.approx(usual.gain + usual.cost)


@pytest.mark.parametrize("replication", ["hash", "nearest"])
def test_the_contents_promise_what_detours_gain(replication):
    run = cachenet.simulate(mesh(0), "lru", replication=replication, ttl=2, time=4000)
    assert run.expected_gain == pytest.approx(run.gain, abs=run.intervals["gain"] + run.intervals["expected_gain"])


def test_probcache_stores_with_the_papers_probabilities(tmp_path):
    # From the server, n1 is the first of two caches: (4 + 4) / (10 * 4) * (1/2)^2. Then n0: (4 + 4) / (10 * 4) * 1.
    scenario = line([4, 4], dict.fromkeys(range(8000), 1), [])
    rows = [(2 * item + again, "n0", item) for item in range(8000) for again in (0, 1)]
    trace = cachenet.load_trace(write_trace(tmp_path / "t.csv", rows), scenario)
    run = cachenet.simulate(scenario, "lru", replication="probcache", trace=trace)
    assert run.cache_hits == pytest.approx({"n0": 8000 * 0.2, "n1": 8000 * 0.8 * 0.05}, rel=0.12)


def test_hash_needs_a_cache():
    with pytest.raises(cachenet.InputError, match="needs a node with a cache"):
        cachenet.simulate(line([0], {"a": 1}, [("n0", "a", 1)]), "lru", replication="hash")
