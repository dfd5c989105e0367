import dataclasses
import itertools
import json
import math

import numpy as np
import oracle
import polars as pl
import pytest
from scipy import optimize, sparse

import cachenet
from cachenet.operations.size import size
from cachenet.solvers import default
from cachenet.solvers.core import placing

TERMS = [
    {"budget": 3},
    {"budget": 5, "step": 1.5},
    {"budget": 4, "max_sites": 2},
    {"price": 1},
    {"price": 1, "budget": 4, "step": 1, "max_sites": 2},
]
COSTS = {
    "cost": (cachenet.Cost(), oracle.cost, 4),
    "fair": (cachenet.Fair(fairness="user"), lambda *plan: -oracle.utility(*plan, fairness="user"), 0.5),
    "queue": (cachenet.Queue(metric="load"), lambda *plan: _total_load(*plan), 0.04),
    "mm1": (cachenet.Queue(), lambda *plan: _total_load(*plan, lambda load: load / (1 - load)), 0.05),
}


def _total_load(case, placement, curve=lambda load: load):
    flow = dict.fromkeys(case.bandwidth, 0.0)
    for _, link, traffic, chance in case.crossings(placement):
        flow[link] += traffic * chance
    return sum(curve(flow[link] / case.bandwidth[link]) for link in flow)


def limited_case(seed):
    """A case, its nodes' least and most cache and storage price, and its scenario."""
    case = oracle.small_case(seed, sized=seed % 2 == 1, nodes=4, rows=6, bandwidth=(30, 50))
    limits = dict.fromkeys(case.cache, (0, math.inf, 1))
    if seed % 3:
        limits |= {"n0": (0.5, 3, 1), "n1": (0, 1.5, 0.5), "n2": (0, math.inf, 2)}
    scenario = cachenet.scenario_from_tables(
        [(node, case.cache[node], None, None, None, *limits[node]) for node in case.cache],
        [(u, v, cost, case.bandwidth[u, v]) for (u, v), cost in case.cost.items()],
        [(item, server, case.size[item]) for item in case.size for server in case.servers[item]],
        [(path[0], item, rate, path) for item, rate, path in case.rows],
    )
    return case, limits, scenario


def storage_cost(cache, limits, terms):
    """What these caches cost at the price, or infinity if they break the terms."""
    spent = sum(room * limits[node][2] for node, room in cache.items())
    is_allowed = all(limits[node][0] <= room <= limits[node][1] for node, room in cache.items())
    is_allowed &= all(room % terms["step"] == 0 for room in cache.values()) if "step" in terms else True
    is_allowed &= spent <= terms.get("budget", math.inf)
    is_allowed &= np.count_nonzero(list(cache.values())) <= terms.get("max_sites", math.inf)
    return terms.get("price", 0) * spent if is_allowed else math.inf


def brute_force(case, limits, terms, cost):
    slots, best = sorted({(node, item) for item, _, path in case.rows for node in path[:-1]}), math.inf
    for bits in itertools.product((0, 1), repeat=len(slots)):
        placement, cache = {node: {} for node in limits}, {}
        for node, item in itertools.compress(slots, bits):
            placement[node][item] = 1
        for node, held in placement.items():
            room = max(limits[node][0], sum(map(case.size.get, held)))
            cache[node] = math.ceil(room / terms["step"]) * terms["step"] if "step" in terms else room
        if (paid := storage_cost(cache, limits, terms)) < math.inf:
            best = min(best, paid + cost(case, placement))
    return best


def judge(name, terms, seed):
    """The total of the sizing, the best by brute force, and the total with empty caches."""
    (objective, cost, unit), (case, limits, scenario) = COSTS[name], limited_case(seed)
    terms = terms | ({"price": unit} if "price" in terms else {})
    plan = size(scenario, objective, compare=False, **terms).plan
    case.cache = dict(zip(limits, plan.scenario.nodes.cache.tolist(), strict=True))
    sign, figures = -1 if plan.is_utility else 1, plan.details["storage"]
    total = cost(case, plan.placement) + storage_cost(case.cache, limits, terms)
    assert case.fits(plan.placement)
    assert sign * plan.value == pytest.approx(cost(case, plan.placement))
    assert sign * (figures["total_value"] if "price" in terms else plan.value) == pytest.approx(total)
    best, bound = brute_force(case, limits, terms, cost), figures["total_bound"] if "price" in terms else plan.bound
    assert sign * bound <= best + 1e-9 * abs(best) + 1e-12
    assert sign * plan.bound <= min(cost(case, held) for held in case.placements()) + 1e-9 * abs(best) + 1e-12
    return (
        total,
        best,
        cost(case, {}) + terms.get("price", 0) * sum(least * price for least, _, price in limits.values()),
    )


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("name", COSTS)
def test_sizes_and_bounds_match_brute_force(name, terms):
    for seed in (1, 2, 3) if name == "cost" else (len(terms),):
        total, best, _ = judge(name, terms, seed)
        assert total <= best + 0.002 * abs(best) + 1e-9


@pytest.mark.parametrize("terms", TERMS)
def test_the_core_of_a_large_problem_keeps_the_terms_and_the_bound(monkeypatch, terms):
    monkeypatch.setattr(placing, "SMALL", 0)
    monkeypatch.setattr(default, "TINY", 0)
    for seed in (0, 4):
        total, best, empty = judge("cost", terms, seed)
        assert empty - total >= 0.75 * (empty - best)


@pytest.fixture(scope="module")
def network():
    return cachenet.generate("geant", items=300, rows=3000, cache=8, rate=(1, 2), link_cost=(1, 9))


def test_a_larger_case_meets_the_linear_program_of_highs(network):
    hops, price = network.hops, cachenet.Cost().bind(network).price
    rows, slots = zip(
        *(
            (hop, slot)
            for a, b in itertools.pairwise(hops.path_start)
            for hop in range(a, b)
            for slot in hops.hop_slot[a : hop + 1]
        ),
        strict=True,
    )
    cover = sparse.coo_array((np.ones(len(rows)), (rows, slots)))
    matrix = sparse.block_array([[-cover, -sparse.eye_array(len(hops))], [np.ones((1, cover.shape[1])), None]])
    limit, cost = np.append(-np.ones(len(hops)), 150), np.append(np.zeros(cover.shape[1]), price)
    optimum = optimize.linprog(cost, matrix, limit, bounds=(0, 1)).fun
    sizing = size(network, budget=150, compare=False)
    assert sizing.scenario.nodes.cache.sum() == 150
    assert 0.999 * optimum <= sizing.plan.bound <= optimum * (1 + 1e-9) <= sizing.plan.value * (1 + 2e-9)
    assert sizing.plan.gap <= 0.001


def test_the_comparisons_spend_the_same_and_do_no_better(network):
    sizing = size(network)
    assert {plan.scenario.nodes.cache.sum() for plan in sizing.rivals.values()} == {network.nodes.cache.sum()}
    assert np.ptp(sizing.rivals["equal"].scenario.nodes.cache) <= 1
    assert all(sizing.plan.value <= plan.value for plan in sizing.rivals.values())
    curve, baseline = sizing.curve, sizing.plan.baseline
    assert (np.diff(curve.points, axis=0) * [1, -1] > 0).all()
    enough = size(network, budget=curve.enough, compare=False).plan
    assert enough.gain / (baseline - curve.unlimited) == pytest.approx(0.95, abs=0.03)


def star(columns, rates=(1, 1), bandwidth=10):
    nodes = [{"node": name, "cache": 1} | columns.get(name, {}) for name in ("a", "b", "origin")]
    demand = [(node, f"i{k}", rate) for node, rate in zip("ab", rates, strict=True) for k in range(6)]
    links = [("origin", node, 1, bandwidth) for node in "ab"]
    return cachenet.scenario_from_tables(nodes, links, [(f"i{k}", "origin") for k in range(6)], demand)


def test_the_remainder_is_spent_on_items_that_tie(monkeypatch):
    monkeypatch.setattr(default, "TINY", 0)
    assert size(star({}), budget=7, compare=False).plan.value == 5


@pytest.mark.parametrize("objective", ["cost", "queue", "fair", cachenet.Fair(fairness="user", randomized=True)])
@pytest.mark.parametrize(("budget", "rates"), [(0, (1, 1)), (100, (1, 1)), (3, (0, 0))])
def test_no_budget_a_vast_one_and_no_demand(objective, budget, rates):
    sizing = size(star({}, rates), objective, budget=budget)
    assert sizing.plan.gap <= 0.001
    assert sizing.scenario.nodes.cache.sum() == pytest.approx(12 if budget == 100 else 0)


def test_storage_goes_where_it_makes_the_queues_stable():
    scenario = star({}, (2.4, 1))
    assert size(scenario, "queue", budget=2).scenario.nodes.cache.tolist() == [2, 0, 0]
    with pytest.raises(cachenet.InfeasibleError):
        size(scenario, "queue", budget=1)


@pytest.mark.parametrize(
    ("columns", "terms", "message"),
    [
        ({"a": {"min_cache": 3}, "b": {"min_cache": 1}}, {}, "budget 3 is 1 short of the 4 .* 'a' 3, 'b' 1"),
        ({"a": {"min_cache": 1}, "b": {"min_cache": 1}}, {"max_sites": 1}, "max_sites is 1, but 2 nodes"),
        ({"a": {"min_cache": 1, "max_cache": 1.5}}, {"step": 2}, "node 'a': no multiple of the step 2"),
        ({"a": {"min_cache": 2, "max_cache": 1}}, {}, "row 0: min_cache 2 is above max_cache 1"),
        ({"a": {"storage_price": -1}}, {}, "storage_price .* is negative"),
        ({}, {"objective": "routing"}, "cannot use the routing objective"),
        ({}, {"objective": "counting"}, "cannot use the counting objective"),
        ({}, {"budget": "lots"}, "not a size"),
        ({}, {"step": 0}, "above 0"),
        ({}, {"price": -1}, "price must be"),
    ],
)
def test_limits_that_cannot_be_met_are_named(columns, terms, message):
    with pytest.raises(cachenet.InputError, match=message):
        size(star(columns), **terms)


def test_the_command_writes_a_scenario_that_the_others_take(cli, tmp_path):
    cachenet.save_scenario(star({"a": {"max_cache": 2}, "b": {"storage_price": 2}}, (3, 1)), tmp_path / "net")
    out = tmp_path / "sized"
    outcome = cli("size", tmp_path / "net", "--budget", 6, "--out", out)
    assert outcome.code == 0
    assert all(words in outcome.out for words in ("equal shares", "Proof: these sizes are optimal", "stops paying"))
    assert cachenet.load_scenario(out).nodes.cache.tolist() == [2, 2, 0]
    assert cachenet.load_scenario(out).nodes.max_cache[0] == 2
    assert json.loads((out / "plan.json").read_text())["value"] == 16
    assert (out / "budget.png").read_bytes().startswith(b"\x89PNG")
    scored = cli("evaluate", out, out / "plan.json")
    assert (scored.code, scored.err) == (0, "")
    assert "already exists" in cli("size", tmp_path / "net", "--out", out).err


def logged(tmp_path, rows):
    """The star with caches of 3, and requests as (node, item), one a second."""
    node, item = zip(*rows, strict=True)
    pl.DataFrame({"time": np.arange(len(rows)), "node": node, "item": item}).write_parquet(tmp_path / "log.parquet")
    scenario = star({"a": {"cache": 3}, "b": {"cache": 3}, "origin": {"cache": 0}}, (1, 5))
    provenance = dataclasses.replace(scenario.provenance, requests=tmp_path / "log.parquet")
    return dataclasses.replace(scenario, provenance=provenance)


def test_the_held_out_sizes_know_nothing_of_the_requests_they_are_tested_on(monkeypatch, tmp_path):
    monkeypatch.setattr("cachenet.operations.sizing.held_out.CONTENDERS", ("sieve",))
    early = [("a", f"i{k % 6}") for k in range(700)]
    late = [("a", f"i{k % 6}") for k in range(100)] + [("b", f"i{k % 2}") for k in range(200)]
    sizing = size(logged(tmp_path, early + late))
    assert sizing.scenario.nodes.cache.tolist() == [0, 6, 0]  # by the demand table
    savings = sizing.held_out.savings
    # All went to a, which then hits each time. Caches of 3 never hit in a cycle of 6, and miss twice at b.
    assert savings["chosen"] == savings["proportional"] == {"lru": pytest.approx(100 / 300)}
    assert savings["present"] == {"lru": pytest.approx(198 / 300)}
    assert "first 70% of the requests alone" in cachenet.summary(sizing)


def test_too_few_requests_get_a_note_and_no_test(tmp_path):
    with pytest.warns(UserWarning, match="not tested on held-out requests: .* only 6 of its 20"):
        assert size(logged(tmp_path, [("a", "i0")] * 20)).held_out is None


@pytest.mark.parametrize(
    ("terms", "words"), [({"budget": 500}, "bare number is in bytes"), ({"step": "2TB"}, "one step")]
)
def test_a_budget_that_buys_nothing_is_noted(terms, words):
    scenario = cachenet.generate("path", nodes=4, items=5, size="1MB:2MB", cache="3MB")
    with pytest.warns(UserWarning, match=f"no node gets a cache.*{words}"):
        cachenet.size(scenario, compare=False, **terms)
