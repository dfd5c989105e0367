import math

import numpy as np
import oracle
import pytest

import cachenet
from cachenet.objectives.groups import group_flows
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.published.counting import JointGradient
from cachenet.solvers.published.estimators import make_estimator
from cachenet.solvers.published.rounding import round_by_pipage


def setting(objective, seed, **kind):
    problem = Problem(objective.bind(oracle.small_case(seed, items=2, rows=9, **kind).scenario()))
    return problem, *oracle.random_shares(problem, seed, partial=6)


@pytest.mark.parametrize(
    "objective",
    [
        cachenet.Cost(),
        cachenet.Fair(alpha=0.5),
        cachenet.Fair(alpha=2, fairness="item"),
        cachenet.Fair(fairness="user"),
        cachenet.Queue(queues_at="both"),
    ],
)
def test_sampling_agrees_with_enumeration(objective):
    problem, shares, slots = setting(objective, 1, bandwidth=(25, 40))
    exact = oracle.enumerated_gradient(problem, shares, problem.value)[slots]
    estimate = make_estimator(problem.costs, "sampling", 1, 6000, np.random.default_rng(0))(shares)[slots]
    assert estimate == pytest.approx(exact, abs=0.03 * exact.max())
    if problem.costs.is_linear:
        assert make_estimator(problem.costs, "exact", 1, 1, None)(shares)[slots] == pytest.approx(exact)


@pytest.mark.parametrize("estimator", ["taylor", "series"])
@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_expansions_take_true_moments(estimator, order):
    for seed in range(6):
        problem, shares, slots = setting(cachenet.Queue(queues_at="both"), seed, bandwidth=(25, 40))
        costs, hops = problem.costs, problem.hops
        centre = costs.loads(hops.miss(shares)) * (estimator == "taylor")

        def polynomial(held, centre=centre, costs=costs, hops=hops):
            offset = costs.loads(hops.miss(held)) - centre
            return sum((offset**k / (1 - centre) ** (k + 1)).sum() for k in range(1, order + 1))

        expected = oracle.enumerated_gradient(problem, shares, polynomial)[slots]
        assert make_estimator(costs, estimator, order, 1, None)(shares)[slots] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "objective",
    [
        cachenet.Queue(queue="mmk", servers=3),
        cachenet.Queue(queue="md1", metric="link-delay"),
        cachenet.Queue(size_cost=lambda n: n**1.5),
        cachenet.Queue(load_cost=lambda load: math.exp(3 * load)),
    ],
)
def test_higher_orders_approach_the_true_gradient(objective):
    problem, shares, slots = setting(objective, 1, bandwidth=(40, 50))
    exact = oracle.enumerated_gradient(problem, shares, problem.value)[slots]
    errors = [abs(make_estimator(problem.costs, "taylor", n, 1, None)(shares)[slots] - exact).max() for n in (1, 2, 5)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-3 * exact.max()


@pytest.mark.parametrize("merge", ["request", "item"])
@pytest.mark.parametrize(
    ("estimator", "order", "tolerance"), [("exact", 1, 0), ("taylor", 2, 0), ("sampling", 1, 0.06)]
)
def test_counting_gradients_agree_with_enumeration(merge, estimator, order, tolerance):
    problem, shares, slots = setting(cachenet.Counting(merge=merge, queues_at="both"), 3)
    costs = problem.costs
    rate = np.random.default_rng(0).uniform(0.5, 2, len(costs.queues))

    def value(held, rate=rate):
        return costs.cost_at(costs.queues.flows(problem.hops.miss(held)), rate)

    def mean(rate):
        return sum(chance * value(held, rate) for held, chance in oracle.outcomes(problem, shares))

    by_slot = oracle.enumerated_gradient(problem, shares, value)[slots]
    by_rate = np.array([(mean(rate - step) - mean(rate + step)) / 2e-5 for step in np.eye(len(rate)) * 1e-5])
    worth, rate_worth = JointGradient(costs, estimator, order, 3000, np.random.default_rng(0))(shares, rate)
    assert worth[slots] == pytest.approx(by_slot, abs=(tolerance + 1e-9) * by_slot.max())
    assert rate_worth == pytest.approx(by_rate, abs=(tolerance + 1e-6) * by_rate.max())


@pytest.mark.parametrize("merge", ["request", "item"])
def test_first_order_counting_gradient_is_that_of_the_cost_at_the_mean_load(merge):
    problem, shares, slots = setting(cachenet.Counting(merge=merge, moment=3), 3)
    costs, rate = problem.costs, np.full(len(problem.costs.queues), 1.5)

    def value(shares):
        return costs.cost_at(group_flows(costs.groups_at(rate), problem.hops.miss(shares)), rate)

    steps = np.eye(len(shares))[slots] * 1e-6
    expected = [(value(shares - step) - value(shares + step)) / 2e-6 for step in steps]
    assert JointGradient(costs, "taylor", 1, 1, None)(shares, rate)[0][slots] == pytest.approx(expected, rel=1e-5)


def test_pipage_does_not_raise_a_convex_cost():
    for seed in range(8):
        problem, shares, _ = setting(cachenet.Fair(alpha=2, fairness="user"), seed)
        shares = problem.within_room(shares)
        expected = sum(chance * problem.value(held) for held, chance in oracle.outcomes(problem, shares))
        assert problem.value(round_by_pipage(problem, shares, np.random.default_rng(0))) <= expected + 1e-9
