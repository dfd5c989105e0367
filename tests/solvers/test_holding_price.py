import itertools
from dataclasses import dataclass

import numpy as np
import oracle
import pytest

import cachenet
from cachenet.model.placement import Placement
from cachenet.solvers import default
from cachenet.solvers.core import placing
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem

OBJECTIVES = [cachenet.Cost(), cachenet.Fair(fairness="user"), cachenet.Fair(fairness="item"), cachenet.Queue()]


def all_placements(problem):
    """Yield each whole `held` that fits the scenario's caches and has the kept items."""
    size, cache = problem.scenario.items.size[problem.hops.slot_item], problem.scenario.nodes.cache
    choices = []
    for node, (begin, end) in enumerate(itertools.pairwise(problem.hops.node_start)):
        room = cache[node] - problem.keep.used[node] + size[begin:end] @ problem.kept[begin:end]
        options = itertools.product(*([1.0] if kept else [0.0, 1.0] for kept in problem.kept[begin:end]))
        choices.append([bits for bits in options if size[begin:end] @ bits <= room + 1e-9])
    for contents in itertools.product(*choices):
        yield np.concatenate(contents)


def compare(objective, seed):
    """The plan's cost, its bound, the least cost by brute force, and the cost with only the kept items."""
    case = oracle.small_case(seed, sized=seed % 2 == 1, bandwidth=(60, 90))
    keep = {node: ["i0"] for node, room in list(case.cache.items())[: seed % 3] if room >= case.size["i0"]}
    costs = objective.bind(scenario := case.scenario())
    slots = len(costs.hops.slot_item)
    price = np.random.default_rng(seed).uniform(0, 3, slots) * (costs.empty_value - costs.least_value) / slots
    costs.holding_price = price
    problem = Problem(costs, Placement.from_names(scenario, keep))

    def cost(held):
        return costs.value(costs.hops.miss(held)) + price @ held

    solution = default.solve_default(problem, Control())
    assert case.fits(problem.placement(solution.held))
    return cost(solution.held), solution.bound, min(map(cost, all_placements(problem))), cost(problem.kept)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_plans_and_bounds_match_brute_force(objective):
    for seed in range(5):
        value, bound, best, _ = compare(objective, seed)
        assert bound <= best + 1e-9 * abs(best)
        assert value - bound <= 0.002 * abs(best) + 1e-9


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("small", [0, placing.SMALL])
def test_the_steps_and_the_search_need_no_help_from_highs(monkeypatch, objective, small):
    monkeypatch.setattr(placing, "SMALL", small)
    monkeypatch.setattr(default, "TINY", 0)
    for seed in range(3):
        value, bound, best, start = compare(objective, seed)
        assert bound <= best + 1e-9 * abs(best)
        assert start - value >= 0.95 * (start - best)
        assert start - bound <= 1.5 * (start - best) + Control().gap * abs(best)


def test_a_plan_counts_the_price_and_leaves_room_that_does_not_earn_it():
    @dataclass(frozen=True, kw_only=True)
    class Licensed(cachenet.Cost):
        def bind(self, scenario):
            costs = super().bind(scenario)
            costs.holding_price = np.full(len(costs.hops.slot_item), 2.0)
            return costs

    demand = [("edge", "x", 5), ("edge", "y", 1)]
    scenario = cachenet.scenario_from_tables([("edge", 2), ("o", 0)], [("o", "edge")], [("x", "o"), ("y", "o")], demand)
    plan = cachenet.solve(scenario, Licensed())
    assert plan.placement == {"edge": {"x": 1}}
    assert (plan.value, plan.bound, plan.baseline) == pytest.approx((3, 3, 6))
