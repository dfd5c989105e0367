import json
import math
from collections import Counter

import networkx as nx
import numpy as np
import oracle
import pytest

import cachenet
from cachenet import Fair
from cachenet.solvers.core.problem import Problem

PARTIES = ["request", "item", "user"]


def line(server_of, rate_of):
    """The paper's examples: nodes 1 to 4 with caches of 5, and 15 items that node 1 requests."""
    items, demand = [(k, server_of(k)) for k in range(15)], [(1, k, rate_of(k)) for k in range(15)]
    return cachenet.scenario_from_graph(nx.path_graph([1, 2, 3, 4]), items, demand, cache=5)


def groups_held(plan):
    return [sorted({int(item) // 5 + 1 for item in plan.placement.get(node, ())}) for node in "123"]


@pytest.mark.parametrize("fairness", PARTIES)
@pytest.mark.parametrize("alpha", [0, 0.5, 1, 2, 6])
def test_plans_and_bounds_match_brute_force(fairness, alpha):
    for seed in range(6):
        case = oracle.small_case(seed, sized=seed % 2 == 1, ties=seed == 4, rows=9)
        spec = {"alpha": alpha, "epsilon": 0.5, "fairness": fairness}
        best = max(oracle.utility(case, placement, **spec) for placement in case.placements())
        plan = cachenet.solve(case.scenario(), Fair(**spec))
        assert case.fits(plan.placement)
        assert plan.value == pytest.approx(oracle.utility(case, plan.placement, **spec))
        assert plan.baseline == pytest.approx(oracle.utility(case, {}, **spec))
        assert plan.bound >= best - 1e-12 * abs(best)
        assert best - plan.value <= 0.002 * (best - plan.baseline) + 1e-12
        assert plan.gap <= 0.001


@pytest.mark.parametrize("fairness", PARTIES)
@pytest.mark.parametrize("alpha", [0.3, 1, 3])
def test_prices_taken_anywhere_are_below_every_plan(fairness, alpha):
    rng = np.random.default_rng(0)
    for seed in range(8):
        problem = Problem(Fair(alpha=alpha, fairness=fairness).bind(oracle.small_case(seed, rows=12).scenario()))
        minorant = problem.costs.minorant(problem.hops.miss(rng.random(len(problem.kept)) ** (1 + 3 * seed)))
        for density in np.linspace(0, 1, 30):
            miss = problem.hops.miss((rng.random(len(problem.kept)) < density).astype(float))
            assert minorant.constant + minorant.price @ miss <= problem.costs.value(miss) + 1e-10


@pytest.mark.parametrize("fairness", PARTIES)
@pytest.mark.parametrize("alpha", [0.5, 2])
def test_randomized_plans_beat_whole_ones_and_their_bound_beats_any_mix(fairness, alpha):
    rng = np.random.default_rng(0)
    for seed in range(4):
        case, spec = oracle.small_case(seed), {"alpha": alpha, "fairness": fairness, "randomized": True}
        whole = list(case.placements())
        plan = cachenet.solve(case.scenario(), Fair(**spec))
        assert case.fits(plan.placement)
        assert plan.value == pytest.approx(oracle.utility(case, plan.placement, **spec))
        best = max(oracle.utility(case, placement, **spec) for placement in whole)
        assert plan.value >= best - 0.002 * (best - plan.baseline)
        for _ in range(100):
            mix = {node: Counter() for node in case.cache}
            for weight in rng.dirichlet(np.ones(3)):
                for node, held in whole[rng.integers(len(whole))].items():
                    mix[node].update(dict.fromkeys(held, weight * (1 - 1e-12)))
            assert oracle.utility(case, mix, **spec) <= plan.bound + 1e-9


def test_the_l_method_keeps_the_promise_of_theorem_4():
    for seed in range(6):
        case = oracle.small_case(seed)
        best = max(oracle.utility(case, placement, alpha=0.8) for placement in case.placements())
        plan = cachenet.solve(case.scenario(), Fair(alpha=0.8, randomized=True), method="l-method")
        assert case.fits(plan.placement)
        assert plan.bound >= plan.value >= (1 - 1 / math.e) ** 0.2 * best


def test_the_sampler_has_the_plans_marginals_and_always_fits():
    scenario = cachenet.generate("cycle", paper="fair")
    plan = cachenet.solve(scenario, Fair(alpha=2, randomized=True), method="l-method")
    assert not plan.placement.is_whole
    counts = Counter()
    for seed in range(1500):
        drawn = plan.sample(seed)
        assert max(map(len, drawn.values())) <= 2
        counts.update((node, item) for node, items in drawn.items() for item in items)
    for node, held in plan.placement.items():
        assert {item: counts[node, item] / 1500 for item in held} == pytest.approx(held, abs=0.05)


@pytest.mark.parametrize(("alpha", "expected"), [(0, [1, 2, 3]), (0.7, [1, 2, 3]), (1.5, [3, 2, 1]), (4, [3, 2, 1])])
def test_theorem_1_popular_items_move_from_the_edge_to_the_core(alpha, expected):
    plan = cachenet.solve(line(lambda k: 4, lambda k: 15 - k), Fair(alpha=alpha, epsilon=0.01), gap=0)
    assert groups_held(plan) == [[group] for group in expected]


def test_theorem_1_at_alpha_1_any_placement_without_repeats_is_optimal():
    scenario, fair = line(lambda k: 4, lambda k: 15 - k), Fair(epsilon=1e-9)
    plan = cachenet.solve(scenario, fair)
    assert sorted(int(item) for held in plan.placement.values() for item in held) == list(range(15))
    shuffled = dict(zip("123", np.random.default_rng(0).permutation(15).reshape(3, 5).tolist(), strict=True))
    assert cachenet.evaluate(scenario, shuffled, fair).value == pytest.approx(plan.value)


@pytest.mark.parametrize(("alpha", "gains"), [(0.1, [2, 2, 0]), (0.4, [2, 2, 0]), (0.5, [1, 1, 1]), (2, [1, 1, 1])])
def test_example_2_the_placement_reverses_as_alpha_grows(alpha, gains):
    scenario = line(lambda k: 4 - k // 5, lambda k: 1)
    plan = cachenet.solve(scenario, Fair(alpha=alpha, epsilon=0.01), gap=0)
    costs = Fair().bind(scenario)
    assert costs.gains(scenario.hops.miss(plan.placement.on_slots(scenario.hops))) == pytest.approx(np.repeat(gains, 5))
    assert groups_held(plan)[0] == [3 if alpha >= 0.5 else 2]
    assert cachenet.solve(scenario, Fair(alpha=0)).value == pytest.approx(5 * (3 + 1))


def test_chunks_of_one_content_are_one_party():
    scenario = cachenet.scenario_from_tables(
        [("a", 2), ("b", 0)], [("a", "b")], [("big", "b", 3), ("small", "b", 1)], [("a", "big", 2), ("a", "small", 1)]
    )
    for fairness in ("request", "item"):
        plan = cachenet.solve(cachenet.split_into_chunks(scenario, 1), Fair(fairness=fairness))
        assert plan.details["parties"] == 2
        assert plan.value == pytest.approx(math.log(2 + 1) + math.log(1 + 1))


@pytest.mark.parametrize("fairness", PARTIES)
@pytest.mark.parametrize(("alpha", "epsilon"), [(60, 1), (60, 1e-9), (500, 1e-3), (1e6, 1), (1e300, 50)])
@pytest.mark.parametrize("randomized", [False, True])
def test_large_alphas_do_not_overflow(tmp_path, fairness, alpha, epsilon, randomized):
    scenario = oracle.small_case(1, rows=12).scenario()
    plan = cachenet.solve(scenario, Fair(alpha=alpha, epsilon=epsilon, fairness=fairness, randomized=randomized))
    assert np.isfinite([plan.value, plan.bound, plan.gap]).all()
    assert plan.value <= plan.bound
    assert plan.details["total_gain"] > 0
    cachenet.save_plan(plan, tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["value"] == plan.value


def test_a_large_alpha_lifts_the_worst_off():
    scenario = line(lambda k: 4, lambda k: 15 - k)
    plan = cachenet.solve(scenario, Fair(alpha=150, epsilon=1e-3))
    assert plan.details["worst_off"][0]["gain"] == pytest.approx(3)
    assert plan.details["parties_without_gain"] == 0


def test_epsilon_0_is_refused_with_the_reason():
    with pytest.raises(cachenet.InputError, match="minus infinity"):
        Fair(alpha=1, epsilon=0)


def test_the_summary_shows_the_price_of_fairness_and_jains_index():
    plan = cachenet.solve(line(lambda k: 4 - k // 5, lambda k: 1), Fair(alpha=2, epsilon=0.01))
    assert plan.details["price_of_fairness"] == pytest.approx(1 - 15 / 20)
    assert plan.details["jain_index"] == pytest.approx(1)
    assert all(words in cachenet.summary(plan) for words in ("Price of fairness  25.0%", "Jain's index", "Worst off"))


def test_per_item_fairness_is_certified_at_the_papers_size():
    assert cachenet.solve(cachenet.generate("grid-2d", paper="adaptive"), Fair(fairness="item"), gap=0.02).gap < 0.02
