import numpy as np
import pytest

import cachenet
from cachenet import InputError
from cachenet.arrays import owners


def test_the_papers_set_up():
    scenario = cachenet.generate("geant", paper="routing")
    paths, demand = scenario.paths, scenario.demand
    assert len(scenario.items) == 1000 and 4600 < len(demand) < 5000 and len(set(demand.node)) == 4
    assert demand.rate == pytest.approx(np.arange(1, len(demand) + 1) ** -1.2)
    assert scenario.nodes.cache.min() >= 10 and scenario.nodes.cache.max() <= 20
    assert paths.given.all() and np.diff(paths.row_start).max() == 5 and np.diff(paths.hop_start).min() > 0
    cost = np.add.reduceat(scenario.links.cost[paths.link], paths.hop_start[:-1])
    stretch = cost / cost[paths.row_start[owners(paths.row_start)]]
    assert stretch.min() >= 1 - 1e-9 and 3 < stretch.max() <= 4 + 1e-9


def test_bandwidth_is_the_looseness_times_the_flow_of_even_routing():
    scenario = cachenet.generate("path", paper="routing", rows=50, cache=0, looseness=2)
    flow = cachenet.evaluate(scenario, {}).usage.link_flow
    assert scenario.links.bandwidth == pytest.approx(np.where(flow > 0, 2 * flow, np.inf))
    ring = cachenet.generate("cycle", nodes=4, items=1, rows=1, requesters=1, cache=0, paths=2, looseness=3, seed=1)
    assert set(ring.links.bandwidth) == {1.5, np.inf}


@pytest.mark.parametrize("seed", range(4))
def test_a_looseness_of_one_is_feasible(seed):
    scenario = cachenet.generate("geant", paper="routing", seed=seed, rows=150, items=30, cache=(0, 3))
    assert cachenet.solve(scenario, cachenet.Routing(whole=True), gap=0.05).feasible


def test_either_way_of_setting_bandwidths_replaces_the_papers():
    assert set(cachenet.generate("geant", paper="routing", rows=20, bandwidth=7).links.bandwidth) == {7}
    assert cachenet.generate("geant", paper="counting", rows=20, looseness=1).links.bandwidth.min() < 200


def test_several_paths_by_fewest_hops():
    paths = cachenet.generate("geant", paper="routing", rows=50, fewest_hops=True, stretch=1).paths
    hops = np.diff(paths.hop_start)
    assert len(paths) > 50 and (hops == hops[paths.row_start[owners(paths.row_start)]]).all()


@pytest.mark.parametrize(("name", "nodes", "links", "rows"), [("ex1", 7, 14, 3), ("abilene2", 11, 28, 4)])
def test_small_instances_have_the_papers_sizes(name, nodes, links, rows):
    scenario = cachenet.generate(f"routing-{name}", looseness=3)
    assert (len(scenario.nodes), len(scenario.links), len(scenario.demand)) == (nodes, links, rows)
    assert scenario.links.bandwidth.min() == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("topology", "bad"),
    [
        ("geant", {"looseness": 0}),
        ("geant", {"looseness": 1, "bandwidth": 5}),
        ("geant", {"stretch": 0.5}),
        ("geant", {"rate_zipf": -1}),
        ("routing-ex1", {"items": 5}),
        ("routing-ex1", {"paper": "kelly"}),
    ],
)
def test_bad_settings_are_refused(topology, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        cachenet.generate(topology, **bad)
