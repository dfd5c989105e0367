import math

import numpy as np
import pytest
from scipy.optimize import brentq
from simulation.networks import line, tangle

import cachenet


@pytest.mark.parametrize(
    ("items", "zipf", "cache", "time", "shared", "own"),
    [(500, 0.8, 20, 22.539298, 0.19693922, 0.19981048), (300, 1.2, 30, 63.67256, 0.6669138, 0.67006224)],
)
def test_one_cache_gives_the_figures_of_icarus(items, zipf, cache, time, shared, own):
    weight = np.arange(1, items + 1) ** -zipf
    estimate = cachenet.che(weight / weight.sum(), cache)
    assert (estimate.hit_ratio, estimate.characteristic_time) == pytest.approx((shared, time), rel=1e-6)
    assert cachenet.che(weight, cache, per_item=True).hit_ratio == pytest.approx(own, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_sizes_count_and_a_network_of_one_cache_agrees(seed):
    rng = np.random.default_rng(seed)
    rate, size = rng.lognormal(0, 3, 30), rng.integers(1, 20, 30)
    room = int(size.sum() * (0.2 + 0.2 * seed))

    def time_for(items):
        return brentq(lambda time: size[items] @ (1 - np.exp(-rate[items] * time)) - room, 0, 1e12, xtol=1e-15)

    for per_item, time in (False, time_for(rate > 0)), (True, np.array([time_for(rate != one) for one in rate])):
        exact = rate @ (1 - np.exp(-rate * time)) / rate.sum()
        assert cachenet.che(rate, room, sizes=size, per_item=per_item).hit_ratio == pytest.approx(exact, rel=1e-6)
    scenario = line([room], dict(enumerate(size.tolist())), [("n0", *pair) for pair in enumerate(rate.tolist())])
    assert cachenet.che(scenario).characteristic_time == pytest.approx({"n0": time_for(rate > 0)}, rel=1e-3)


def test_caches_that_hold_nothing_or_everything():
    assert cachenet.che([3, 1], 0).hit_ratio == 0
    assert cachenet.che([3, 1, 0], 2).characteristic_time == math.inf
    assert cachenet.che([3, 1], 2, sizes=[1, 5]).hit_ratio == 0.75
    demand = [("n0", "a", 3), ("n0", "b", 1)]
    assert cachenet.che(line([0], {"a": 1, "b": 1}, demand)).saving == 0
    assert cachenet.che(line([0, 2], {"a": 1, "b": 5}, demand)).hit_ratio == pytest.approx(0.75)


def test_along_paths_it_is_near_the_simulation():
    chain = line([20, 20, 40], dict.fromkeys(range(300), 1), [("n0", item, 1 / (item + 1)) for item in range(300)])
    for scenario in (chain, tangle(0, items=100, rows=600), tangle(1, sized=True, items=100, rows=600)):
        estimate, run = cachenet.che(scenario), cachenet.simulate(scenario, "lru")
        assert (estimate.hit_ratio, estimate.saving) == pytest.approx((run.hit_ratio, run.saving), abs=0.025)


@pytest.mark.parametrize(
    ("arguments", "keywords", "complaint"),
    [
        (([1, -1], 1), {}, "none negative"),
        (("many", 1), {}, "list of finite numbers"),
        (([1, 1],), {}, "cache must be"),
        (([1, 1], 1), {"sizes": [1]}, "one for each rate"),
        ((tangle(0), 3), {}, "for one cache"),
        ((line([1], {"a": 1}, []),), {}, "no demand"),
    ],
)
def test_bad_input_is_refused(arguments, keywords, complaint):
    with pytest.raises(cachenet.InputError, match=complaint):
        cachenet.che(*arguments, **keywords)
