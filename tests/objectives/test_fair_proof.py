"""Where gains are large, each party's baseline swamps the gap. The proof in equivalent gain must say more."""

import dataclasses

import numpy as np
import oracle
import pytest

import cachenet
from cachenet import Fair
from cachenet.solvers import default


def gains_of(case, placement, fairness):
    party = [{"request": n, "item": item, "user": path[0]}[fairness] for n, (item, _, path) in enumerate(case.rows)]
    gains = dict.fromkeys(party, 0.0)
    for row, link, traffic, chance in case.crossings(placement):
        gains[party[row]] += traffic * case.cost[link] * (1 - chance)
    return np.array(list(gains.values()))


def judge(seed, fairness, alpha=2, scale=1e7, **settings):
    """Check a plan's figures against every placement. Return it, and how far its equivalent gain is from the best."""
    case = oracle.small_case(seed, sized=seed % 3 == 2)
    case.rows = [(item, rate * scale, path) for item, rate, path in case.rows]
    every = np.array([gains_of(case, placement, fairness) for placement in case.placements()])
    can_gain = every.max(axis=0) > 0

    def equivalent(gains):
        return np.mean((gains[..., can_gain] + 1) ** (1.0 - alpha), axis=-1) ** (1 / (1 - alpha)) - 1

    plan = cachenet.solve(case.scenario(), Fair(alpha=alpha, fairness=fairness), **settings)
    details, own = plan.details, gains_of(case, plan.placement, fairness)
    best, reached = equivalent(every).max(), equivalent(own)
    assert plan.value == pytest.approx(oracle.utility(case, plan.placement, alpha, fairness=fairness), rel=1e-9)
    assert details["equivalent_gain"] == pytest.approx(reached, rel=1e-9)
    assert details["equivalent_bound"] >= best * (1 - 1e-9)
    assert details["equivalent_gap"] == pytest.approx(1 - reached / details["equivalent_bound"], abs=1e-9)
    assert details["parties_that_cannot_gain"] == np.count_nonzero(~can_gain)
    assert details["jain_index"] == pytest.approx(own.sum() ** 2 / (can_gain.sum() * own @ own))
    if "is optimal" in cachenet.summary(plan) or plan.stopped == "optimal":
        assert reached >= best * (1 - 1e-6)
    if plan.stopped == "gap":
        assert max(plan.gap, details["equivalent_gap"]) <= settings.get("gap", 0.001) * (1 + 1e-6)
    return plan, 1 - reached / best


@pytest.mark.parametrize("fairness", ["request", "item", "user"])
@pytest.mark.parametrize("method", ["default", "exact"])
def test_with_gains_near_1e8_the_best_plan_is_found_and_proven(fairness, method):
    for seed in range(6):
        plan, shortfall = judge(seed, fairness, method=method)
        assert shortfall <= 0.001
        assert plan.details["equivalent_gap"] <= 0.01


@pytest.mark.parametrize(("alpha", "scale"), [(2, 1e7), (2, 1e13), (5, 1e7)])
def test_the_proof_holds_without_highs_and_at_any_scale(monkeypatch, alpha, scale):
    for tiny in (default.TINY, 0):
        monkeypatch.setattr(default, "TINY", tiny)
        for seed in range(3):
            judge(seed, ["request", "item", "user"][seed], alpha, scale)


def chain(rows, cache=(1, 1)):
    nodes = [("edge", cache[0]), ("mid", cache[1]), ("far", 0), ("origin", 0)]
    links = [("origin", "mid"), ("mid", "edge"), ("origin", "far")]
    return cachenet.scenario_from_tables(nodes, links, [("x", "origin"), ("y", "origin")], rows)


def test_a_plan_that_gives_everyone_something_is_not_called_optimal():
    scenario, fair = chain([("edge", "x", 1e8), ("edge", "y", 4e8)]), Fair(alpha=2)
    worse = fair.bind(scenario).appraise(
        cachenet.evaluate(scenario, {"edge": ["y"], "mid": ["x"]}, fair),
        -(best := cachenet.solve(scenario, fair)).bound,
    )
    assert best.placement == {"edge": {"x": 1}, "mid": {"y": 1}}
    assert worse.gap < 1e-8
    assert worse.details["equivalent_gap"] == pytest.approx(1 - (1 / 2 + 1 / 4) / (1 / 1 + 1 / 8), abs=0.002)
    assert "optimal" not in cachenet.summary(worse)
    assert "as good as an equal gain of 177,777,778" in cachenet.summary(worse)
    stuck = cachenet.solve(scenario, fair, previous=worse, horizon=1, max_change=1)
    assert "optimal" not in cachenet.summary(stuck)


def test_parties_that_can_never_gain_are_left_out():
    rows = [("edge", "x", 1e8), ("edge", "y", 2e8)]
    plain = cachenet.solve(chain(rows), Fair(alpha=2))
    plan = cachenet.solve(chain([*rows, ("origin", "x", 1e8), ("far", "y", 1e8), ("mid", "x", 0)]), Fair(alpha=2))
    assert plan.placement == plain.placement
    assert plan.details["parties_that_cannot_gain"] == 3
    assert (plan.details["equivalent_gain"], plan.details["jain_index"]) == pytest.approx((2e8, 1))
    assert (plan.value, plan.baseline) == pytest.approx((plain.value - 3, -5), rel=1e-12)
    assert "3 can never gain" in cachenet.summary(plan)


def test_the_value_counts_a_price_on_holding_a_copy():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Licensed(Fair):
        def bind(self, scenario):
            costs = super().bind(scenario)
            costs.holding_price = np.full(len(costs.hops.slot_item), 1.0)
            return costs

    plan = cachenet.solve(chain([("edge", "x", 10), ("edge", "y", 1)]), Licensed())
    assert plan.placement == {"edge": {"x": 1}}  # y at mid would bring log 2, for a price of 1
    assert (plan.value, plan.baseline) == pytest.approx((np.log(21) - 1, 0))
    assert plan.value <= plan.bound <= plan.value * 1.001
    assert plan.details["equivalent_gap"] <= 0.001
