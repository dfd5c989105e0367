import json

import pytest

import cachenet
from cachenet import InputError, Routing


def test_generate_solve_and_evaluate(cli, tmp_path):
    folder, out = tmp_path / "net", tmp_path / "plan.json"
    flags = ("--rows", 200, "--items", 50, "--cache", 2, "--paths", 3, "--stretch", 2, "--looseness", 1.2)
    assert cli("generate", "geant", "--paper", "routing", *flags, "--out", folder).code == 0
    solved = cli("solve", folder, "--objective", "routing", "--whole", "--gap", "2%", "--out", out)
    assert solved.code == 0 and "MaxInF" in solved.out and "One more unit of bandwidth" in solved.out
    saved = json.loads(out.read_text())
    assert saved["feasible"] and "paths" not in saved and max(map(len, saved["routing"])) == 3
    assert cli("evaluate", folder, out, "--out", tmp_path / "again.json").code == 0
    again = json.loads((tmp_path / "again.json").read_text())
    assert again["value"] == pytest.approx(saved["value"])
    assert again["details"]["link_use"] == saved["details"]["link_use"]


def test_a_plan_keeps_the_candidates_that_were_found_for_it(tmp_path):
    scenario = cachenet.generate("geant", items=20, rows=60, cache=1, paths=0, bandwidth=6)
    plan = cachenet.solve(scenario, Routing(max_paths=4), gap=0.05)
    cachenet.save_plan(plan, tmp_path / "plan.json")
    loaded = cachenet.load_plan(tmp_path / "plan.json", scenario)
    assert max(map(len, loaded.routing)) == 4 and loaded.details == plan.details
    assert cachenet.evaluate(scenario, loaded).value == pytest.approx(plan.value)


@pytest.mark.parametrize(
    ("looseness", "method", "words"), [(0.001, "default", "proven infeasible"), (1, "greedy1", "not feasible")]
)
def test_a_plan_over_capacity_is_marked_and_exits_non_zero(cli, tmp_path, looseness, method, words):
    folder, out = tmp_path / "net", tmp_path / "plan.json"
    cli("generate", "routing-ex1", "--looseness", looseness, "--out", folder)
    solved = cli("solve", folder, "--objective", "routing", "--method", method, "--out", out)
    assert solved.code == 3 and "NOT A SOLUTION" in solved.out and words in solved.out
    assert json.loads(out.read_text())["feasible"] is False
    assert cli("evaluate", folder, out).code == 3


def test_the_history_is_saved(cli, tmp_path):
    cli("generate", "routing-ex2", "--out", tmp_path / "net")
    flags = ("--method", "primal-dual", "--steps", 2, "--no-momentum", "--out", tmp_path / "plan.json")
    cli("solve", tmp_path / "net", "--objective", "routing", *flags)
    history = json.loads((tmp_path / "plan.json").read_text())["details"]["history"]
    assert set(history) == {"cost", "gain", "lagrangian", "mean_overflow", "max_overflow"}
    assert {len(series) for series in history.values()} == {2}


def test_a_bare_placement_is_scored_on_first_paths():
    scenario = cachenet.generate("routing-ex1")
    plan = cachenet.evaluate(scenario, {"4": ["orange"]}, "routing")
    assert (plan.value, plan.feasible) == (100 + 1 + 101, False)
    # Three links carry flow, and one of them ten times its bandwidth.
    assert (plan.details["mean_overflow"], plan.details["max_overflow"]) == pytest.approx((3, 9))
    assert "first path" in cachenet.summary(plan)
    with pytest.raises(InputError, match="whole"):
        cachenet.evaluate(scenario, {"4": {"orange": 0.5}}, Routing(whole=True))


def test_flow_on_a_closed_link_can_be_saved(tmp_path):
    scenario = cachenet.scenario_from_tables([("a", 0), ("s", 0)], [("s", "a", 1, 0)], [("x", "s")], [("a", "x", 1)])
    with pytest.raises(cachenet.InfeasibleError, match="s -> a") as caught:
        cachenet.solve(scenario, "routing")
    cachenet.save_plan(caught.value.plan, tmp_path / "plan.json")
    assert "unbounded" in cachenet.summary(cachenet.load_plan(tmp_path / "plan.json", scenario))
