import json
import math
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

import cachenet
from cachenet.errors import InputNote
from cachenet.model.placement import Placement


def test_the_page_leads_with_plan_against_policy_and_has_every_part(line, report):
    scenario = line()
    plan = cachenet.solve(scenario)
    runs = [cachenet.simulate(scenario, policy, time=500) for policy in (plan, "lru")]
    page = report(scenario, plans=plan, runs=runs, solve=True)
    share = runs[1].gain / (runs[1].gain + runs[1].cost)
    assert page.answer == f"This plan saves 75.0% of the cost, against {share:.1%} for lru."
    parts = {"Map", "What each cache holds", "Plan against policies", "Policies over time", "Saving against cache size"}
    assert parts <= set(page.headings)
    assert "bound for any static plan: 9" in page.texts["text"]
    assert "x" in page.texts["td"]

    ids = [attributes["id"] for _, attributes in page.tags if "id" in attributes]
    assert len(ids) == len(set(ids))
    targets = {value for _, attributes in page.tags for key, value in attributes.items() if key in ("href", "src")}
    assert targets - {"data:,"} <= {f"#{name}" for name in ids}
    assert "http:" not in page.html and "https:" not in page.html


@pytest.mark.parametrize(
    ("objective", "bandwidth", "answer", "figure"),
    [
        ("fair", None, f"This plan raises the utility from 0 to {math.log(10):.4g}.", "Price of fairness"),
        ("queue", 5, "This plan cuts the queue cost by 93.8%, to 0.5.", "Highest loads"),
        ("queue", 2, "This plan makes an unstable network stable, at a queue cost of 2.", "Highest loads"),
        ("queue", 0.5, "This plan is no solution: it leaves the network unstable.", "Highest loads"),
        ("counting", 5, "This plan cuts the queue cost by", "Highest loads"),
        ("routing", 2, "This plan brings every link within its bandwidth, at a cost of 3.", "Fullest links"),
        ("routing", 0.5, "This plan is no solution: it puts 2 links over their bandwidth.", "Fullest links"),
    ],
)
def test_each_objective_has_its_own_answer_and_figure(line, report, closest, objective, bandwidth, answer, figure):
    scenario = line(bandwidth)
    plan = closest(scenario, objective)
    page = report(scenario, plans=plan, solve=objective in ("fair", "queue"))
    assert page.answer.startswith(answer)
    assert figure in page.headings
    assert (("header", {"class": "failure"}) in page.tags) == (not plan.feasible)
    assert ("Proof" in page.html) == plan.feasible


def test_a_scenario_alone_is_solved_only_if_allowed(line, report):
    costs = "With empty caches, this demand costs 12 per unit time"
    assert report(line(), solve=True).answer == f"{costs}; a quick plan saves 75.0% of that."
    page = report(line())
    assert page.answer == f"{costs}."
    assert "Saving against cache size" not in page.headings


def test_no_demand_is_said_plainly(line, report):
    scenario = line(rates=())
    for plans in ((), cachenet.solve(scenario)):
        assert "no demand" in report(scenario, plans=plans, solve=True).answer


def test_runs_alone_lead_with_the_best_one(line, report):
    scenario = line()
    page = report(scenario, runs=[cachenet.simulate(scenario, policy, time=500) for policy in ("lru", "lfu")])
    assert page.answer.startswith("In simulation, lfu saves 7")
    assert not any("bound" in text for text in page.texts["text"])


def test_an_evaluated_plan_has_no_bound_and_loses_to_a_better_one(line, report):
    scenario = line(bandwidth=2)
    worse = cachenet.evaluate(scenario, {"a": ["y"]})
    page = report(scenario, plans=worse)
    assert page.answer == "This plan saves 25.0% of the cost."
    assert "has no bound" in page.html and "2 links over their bandwidth" in page.html
    page = report(scenario, plans={"old": worse, "new": cachenet.solve(scenario)})
    assert page.answer == "The best of 2 plans, “new”, saves 75.0% of the cost."


def test_runs_on_other_demand_are_not_set_against_the_plan(line, report, tmp_path):
    scenario = line()
    (tmp_path / "trace.csv").write_text("time,node,item\n" + "".join(f"{time},a,y\n" for time in range(50)))
    traced = cachenet.simulate(scenario, "lru", trace=cachenet.load_trace(tmp_path / "trace.csv", scenario))
    earlier = cachenet.simulate(line(rates=(30, 1)), "fifo", time=50)
    page = report(scenario, plans=cachenet.solve(scenario), runs=[traced, earlier])
    assert page.answer == "This plan saves 75.0% of the cost."
    assert {"Policies on a trace", "Policies on a variant of the scenario"} <= set(page.headings)
    assert not any("bound" in text for text in page.texts["text"])


def test_a_plan_for_other_rates_is_scored_again(line, report):
    with pytest.warns(InputNote, match="scored again"):
        page = report(line(rates=(1, 1)), plans=cachenet.solve(line()))
    assert page.answer == "This plan saves 50.0% of the cost."
    assert "Proof" not in page.html


def test_a_python_cost_function_keeps_its_figures(line, report):
    scenario = line(5)
    plan = cachenet.solve(scenario, cachenet.Queue(load_cost=lambda load: load**2))
    assert report(scenario, plans=plan, solve=True).answer == "This plan cuts the queue cost by 93.8%, to 0.08."


def test_names_stay_text_and_no_setting_changes(line, report, odd_names):
    scenario, settings = line(names=odd_names), dict(matplotlib.rcParams)
    run = replace(cachenet.simulate(scenario, "lru", time=50), label="_$a$<b>")
    results = {"plans": {"<i>$p$": cachenet.solve(scenario)}, "runs": run, "title": "</title><u>"}
    page = report(scenario, **results)
    assert not {tag for tag, _ in page.tags} & {"script", "img", "i", "u"}
    assert {*odd_names[:2], '_"東京"\\x07', "_$a$<b>", "<i>$p$"} <= set(page.texts["text"])
    assert odd_names[3] in page.texts["td"]
    assert report(scenario, **results).html == page.html
    assert dict(matplotlib.rcParams) == settings


def test_a_thousand_full_caches_with_long_names_stay_under_5_mb(report):
    scenario = cachenet.generate("watts-strogatz", nodes=1000, items=2000, rows=20_000, cache=200, paths=0)
    names = [f"/videos/{'&' * 80}/{name}" for name in scenario.items.name]
    scenario = replace(scenario, items=replace(scenario.items, name=names))
    node, item = np.repeat(np.arange(1000), 200), np.tile(np.arange(0, 2000, 10), 1000)
    page = report(scenario, plans=cachenet.evaluate(scenario, Placement(scenario, node, item, np.ones(len(node)))))
    assert len(page.html.encode()) < 5_000_000
    assert len(page.texts["text"]) < 200
    assert sum(text.endswith(" more") for text in page.texts["td"]) == 1000


@pytest.fixture
def files(line, tmp_path):
    scenario = line()
    cachenet.save_scenario(scenario, tmp_path / "line")
    for name in ("plan.json", "plan.csv"):
        cachenet.save_plan(cachenet.solve(scenario), tmp_path / name)
    cachenet.save_runs(cachenet.simulate(scenario, "lru", time=50), tmp_path / "runs.json")
    return tmp_path


def test_the_command_tells_files_apart_by_content(files, cli, monkeypatch):
    monkeypatch.chdir(files)
    assert cli("report", "line", "--plan", "plan.json", "--runs", "runs.json", "--no-solve").code == 0
    done = cli("report", "line", "runs.json", "plan.json", "--no-solve", "--out", "plain.html")
    assert done.code == 0 and done.out.startswith("This plan saves 75.0% of the cost, against")
    assert (files / "plain.html").read_bytes() == (files / "report.html").read_bytes()
    assert cli("report", "line", "plan.csv", "--no-solve").out.startswith("This plan saves 75.0% of the cost.")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("runs.json", {"scenario": {"layout": "0"}}, "another scenario"),
        ("runs.json", {"link_load": [{"source": "a"}]}, "do not fit"),
        ("runs.json", {"cache_hits": {"nowhere": 1}}, "do not fit"),
        ("runs.json", {"objective": {"name": "speed"}}, "speed"),
        ("plan.json", {"objective": {"name": "speed"}}, "speed"),
        ("plan.json", {"objective": {"name": "queue"}}, "bandwidth"),
        ("plan.json", None, "neither a plan nor runs"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_written(files, cli, name, change, cause):
    document = json.loads((files / name).read_text())
    document.get("runs", [document])[0].update(change or {})
    (files / name).write_text(json.dumps(document if change else {}))
    done = cli("report", files / "line", files / name, "--out", files / "report.html")
    assert done.code == 2 and name in done.err and cause in done.err
    assert not list(files.glob("*report.html*"))


def test_the_page_cannot_replace_a_plan(files, cli):
    before = (files / "plan.json").read_bytes()
    assert cli("report", files / "line", "--out", files / "plan.json").code == 2
    assert (files / "plan.json").read_bytes() == before
