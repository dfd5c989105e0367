import numpy as np
import pytest
from routing.oracle import tiny

import cachenet
from cachenet import InfeasibleError, InputError, Routing

BASELINES = ["random1", "random2", "greedy1", "greedy2", "alternating"]


def attempt(scenario, objective="routing", **options):
    try:
        return cachenet.solve(scenario, objective, **options)
    except InfeasibleError as error:
        return error.plan


@pytest.fixture(scope="module")
def ex1():
    return cachenet.generate("routing-ex1")


@pytest.mark.parametrize("method", BASELINES)
def test_every_baseline_fails_on_ex1(ex1, method):
    with pytest.raises(InfeasibleError) as caught:
        cachenet.solve(ex1, "routing", method=method)
    plan = caught.value.plan
    assert not plan.feasible and not caught.value.proven
    assert plan.details["max_overflow"] > 1 and plan.gap is None


@pytest.mark.parametrize(("method", "most"), [("default", 104.001), ("primal-dual", 111)])
def test_the_joint_methods_succeed_on_ex1(ex1, method, most):
    plan = cachenet.solve(ex1, "routing", method=method)
    assert plan.details["max_overflow"] == 0
    assert plan.bound <= 104 <= plan.value * (1 + 1e-9) <= most
    assert plan.details["gain"] == pytest.approx(505 - plan.value)


def test_baselines_cache_as_the_papers_appendix_says(ex1):
    halves = {"3": {"orange": 1}, "4": {"orange": 0.5, "blue": 0.5}, "5": {"blue": 1}}
    assert attempt(ex1, method="random1").placement == halves
    assert attempt(ex1, method="greedy1").placement == {"4": {"orange": 1}, "5": {"blue": 1}}
    assert attempt(ex1, method="greedy2").details["first_step_feasible"] is False


def test_primal_dual_stops_by_the_papers_rule_and_keeps_its_history(ex1):
    plan = cachenet.solve(ex1, "routing", method="primal-dual")
    history = plan.details["history"]
    is_met = (np.abs(np.diff(history["gain"])) < 0.001) & (np.array(history["mean_overflow"][1:]) <= 0.001)
    assert plan.stopped == "converged" and is_met[-1] and not is_met[:-1].any()
    assert history["cost"][-1] == pytest.approx(plan.value)
    assert history["lagrangian"][0] == history["gain"][0] and min(history["lagrangian"]) > 0
    assert history["max_overflow"][0] > 1


def test_momentum_smooths_the_course(ex1):
    def jitter(momentum):
        plan = attempt(ex1, method="primal-dual", momentum=momentum, steps=80, inner_steps=20, tolerance=0)
        assert len(plan.details["history"]["gain"]) == 80
        return np.abs(np.diff(plan.details["history"]["gain"][40:])).mean()

    assert jitter(True) < jitter(False) / 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("whole", [False, True])
def test_published_plans_are_scored_and_marked_truly(seed, whole):
    case = tiny(seed)
    node = next(node for node, room in case.cache.items() if room)
    keep = {node: ["i0"]} if seed % 4 > 1 else {}
    for method in [*BASELINES, "primal-dual"]:
        options = {"steps": 6, "inner_steps": 10} if method in ("alternating", "primal-dual") else {}
        plan = attempt(case.scenario(), Routing(whole=whole), method=method, keep=keep, gap=0.5, **options)
        assert plan.feasible == case.fits(plan.placement, plan.routing)
        assert plan.value == pytest.approx(case.cost(plan.placement, plan.routing))
        assert (plan.placement.used <= plan.scenario.nodes.cache * (1 + 1e-9)).all()
        assert all(sum(shares) == pytest.approx(1) for shares in plan.routing)
        assert plan.placement.is_whole or not whole
        assert not keep or plan.placement[node]["i0"] == 1
        if method in ("random1", "greedy1", "alternating"):
            assert (plan.value if plan.feasible else np.inf) == pytest.approx(case.least_cost(plan.placement))


def test_a_published_method_says_when_no_plan_can_fit():
    with pytest.raises(InfeasibleError, match="proven infeasible") as caught:
        cachenet.solve(cachenet.generate("routing-ex1", looseness=0.001), "routing", method="greedy1")
    assert caught.value.proven and caught.value.plan.details["bottlenecks"]


@pytest.mark.parametrize(
    "bad", [{"steps": 0}, {"inner_steps": 0}, {"step_size": 0}, {"tolerance": -1}, {"momentum": 2}]
)
def test_bad_options_are_refused(ex1, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        cachenet.solve(ex1, "routing", method="primal-dual", **bad)
