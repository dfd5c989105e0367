import itertools

import networkx as nx
import numpy as np
import pytest

import cachenet
from cachenet import InputError, Routing


def paths_by_row(scenario):
    start = scenario.paths.row_start
    return [[scenario.path_names(path, row) for path in range(*start[row : row + 2])] for row in range(len(start) - 1)]


@pytest.mark.parametrize("seed", range(25))
def test_candidates_are_the_cheapest_loop_free_paths_within_the_stretch(seed):
    """Against a list of all paths, with ties, free links, costs that differ by direction, and several servers."""
    rng = np.random.default_rng(seed)
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(8, 4, 0.5, seed=seed), str).to_directed()
    cost = {ends: int(rng.integers(seed % 2, 6)) for ends in graph.edges}
    servers = {f"i{item}": set(rng.choice(list(graph), 1 + item % 3).tolist()) for item in range(5)}
    demand = [(node, item, 1) for node in graph for item in servers]
    scenario = cachenet.scenario_from_tables(
        [(node, 1) for node in graph],
        [(*ends, price) for ends, price in cost.items()],
        [(item, server) for item in servers for server in sorted(servers[item])],
        demand,
    )
    count, stretch = int(rng.integers(1, 9)), float(rng.choice([1, 1.5, 4]))
    found = paths_by_row(Routing(max_paths=count, stretch=stretch).prepare(scenario))

    def response_cost(path):
        return sum(cost[upstream, here] for here, upstream in itertools.pairwise(path))

    for (node, item, _), paths, (first,) in zip(demand, found, paths_by_row(scenario), strict=True):
        every = [
            path for path in nx.all_simple_paths(graph, node, servers[item]) if servers[item].isdisjoint(path[:-1])
        ]
        costs = sorted(map(response_cost, every))
        assert list(map(response_cost, paths)) == [total for total in costs if total <= stretch * costs[0]][:count]
        assert all(path in every for path in paths)
        assert len(set(map(tuple, paths))) == len(paths)
        assert paths[0] == first


def test_given_paths_are_left_alone():
    links = [("a", "b", 1), ("b", "s", 1), ("a", "s", 3)]
    demand = [("a", "x", 1, "a>s"), ("a", "x", 1), ("s", "x", 1)]
    scenario = cachenet.scenario_from_tables([("a", 0), ("b", 0), ("s", 0)], links, [("x", "s")], demand)
    prepared = Routing().prepare(scenario)
    assert paths_by_row(prepared) == [[["a", "s"]], [["a", "b", "s"], ["a", "s"]], [["s"]]]
    assert paths_by_row(Routing(max_paths=1).prepare(prepared)) == paths_by_row(scenario)


@pytest.mark.parametrize("bad", [{"max_paths": 0}, {"max_paths": 2.5}, {"stretch": 0.9}, {"whole": "yes"}])
def test_bad_parameters_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Routing(**bad)
