"""The table says what `solve` and `simulate` say, and only what has changed runs again."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from oracle import greedy_trap
from scipy import stats

import cachenet
from cachenet.errors import InputNote
from cachenet.experiments.sweeps import work
from cachenet.simulation.demand import Pattern, Poisson

pytestmark = pytest.mark.usefixtures("ran")

CYCLE = '{ topology = "cycle", nodes = 6, items = 8, rows = 30, cache = 1 }'


def cycle(seed, **changes):
    return cachenet.generate("cycle", seed=seed, **{"nodes": 6, "items": 8, "rows": 30, "cache": 1} | changes)


def row(table, measure, **names):
    return table.filter(measure=measure, **names).row(-1, named=True)


def test_means_and_intervals_are_those_of_direct_calls(project, tmp_path):
    file = project(f"""
        scenarios = [{CYCLE}]
        methods = ["greedy"]
        policies = ["lru:replication=down"]
        seeds = [3, 5, 8]
        simulation = {{ time = 50 }}
        reference = "greedy"
    """)
    table = cachenet.sweep(file, tmp_path / "out")
    plans = [cachenet.solve(cycle(seed), method="greedy", seed=seed) for seed in (3, 5, 8)]
    savings = np.array([plan.baseline - plan.value for plan in plans])
    gains = np.array([cachenet.simulate(cycle(s), "lru:replication=down", time=50, seed=s).gain for s in (3, 5, 8)])
    for found, values in [
        (row(table, "value", method="greedy"), [plan.value for plan in plans]),
        (row(table, "bound", method="greedy"), [plan.bound for plan in plans]),
        (row(table, "saving", policy="lru"), gains),
        (row(table, "relative_saving", policy="lru"), gains / savings),
    ]:
        interval = stats.ttest_1samp(values, 0).confidence_interval()
        assert (found["mean"] - found["ci95"], found["mean"] + found["ci95"]) == pytest.approx(tuple(interval))
        assert (found["seeds"], found["failed"]) == (3, 0)
    assert row(table, "saving", policy="lru")["policy.replication"] == "down"
    assert pl.read_csv(tmp_path / "out" / "results.csv").equals(table)


def test_lists_make_every_combination_with_a_column_each(project, tmp_path):
    file = project("""
        scenarios = [{ folder = "trap", cache = [1, 2], rate_scale = [1, 0.5] }]
        objectives = ["cost", { name = "fair", alpha = [0.5, 2] }]
    """)
    table = cachenet.sweep(file, tmp_path / "out", format="parquet")
    assert table.columns == [
        *("grid", "scenario", "objective", "method", "policy", "scenario.cache", "scenario.rate_scale"),
        *("objective.alpha", "measure", "mean", "ci95", "seeds", "failed", "error"),
    ]
    assert table.filter(measure="value").height == 12
    costs = table.filter(measure="value", objective="cost")
    assert costs["mean"].to_list() == pytest.approx([0.5 / 200, 0.25 / 200, 0, 0])
    assert costs["ci95"].null_count() == 4
    assert (table.filter(measure="saving")["mean"] > 0).all()
    assert pl.read_parquet(tmp_path / "out" / "results.parquet").equals(table)


def test_only_changed_cells_run_again(project, tmp_path, ran):
    def count(text):
        ran.clear()
        cachenet.sweep(project(text), tmp_path / "out")
        return len(ran)

    text = 'scenarios = ["trap"]\nmethods = ["greedy"]\npolicies = ["lru"]\nsimulation = { time = 20 }\n'
    assert count(text) == 2
    assert count(text) == 0
    assert count(text.replace('"greedy"', '{ name = "greedy", label = "renamed" }')) == 0
    assert count(text.replace("20", "30")) == 1
    assert count(text + "seeds = 2") == 2
    cachenet.save_scenario(greedy_trap(fast=100), tmp_path / "trap", overwrite=True)
    assert count(text) == 2
    assert replace(ran[0], version="0.9").key != ran[0].key
    cell = tmp_path / "out" / "cells" / f"{ran[0].key}.json"
    for damage in (cell.read_text()[:40], "[]", json.dumps(json.loads(cell.read_text()) | {"measures": {"gap": []}})):
        cell.write_text(damage)
        assert count(text) == 1


def test_a_changed_topology_file_runs_again(project, tmp_path):
    file = project('scenarios = [{ topology = "map.txt", items = 3, cache = 0, seed = 1 }]\nseeds = 2')
    values = []
    for edges in ("a b\nb c\n", "a b\nb c\nc d\nd e\n"):
        (tmp_path / "map.txt").write_text(edges)
        values.append(row(cachenet.sweep(file, tmp_path / "out"), "value"))
    assert values[0]["mean"] < values[1]["mean"]
    assert values[0]["ci95"] == 0  # its own seed fixes the scenario


def test_a_scenario_edited_during_the_sweep_fails_its_cells(project, tmp_path):
    def edit(_):
        cachenet.save_scenario(greedy_trap(fast=100), tmp_path / "trap", overwrite=True)

    with pytest.warns(InputNote, match="1 of 2 cells failed.*has changed"):
        table = cachenet.sweep(project('scenarios = ["trap"]\nseeds = 2'), tmp_path / "out", progress=edit)
    assert (row(table, "value")["seeds"], row(table, "value")["failed"]) == (1, 1)


def test_a_failed_cell_is_recorded_and_tried_again(project, tmp_path, cli, ran):
    file = project(f'scenarios = [{CYCLE}, "trap"]\nobjectives = ["queue"]')
    outcome = cli("sweep", file, "--out", tmp_path / "out")
    assert outcome.code == 1
    assert "1 run, 0 kept from before, 1 failed" in outcome.out
    assert "bandwidth" in outcome.err
    table = pl.read_csv(tmp_path / "out" / "results.csv")
    failed = row(table, "value", scenario="cycle")
    assert (failed["mean"], failed["seeds"], failed["failed"]) == (None, 0, 1)
    assert "bandwidth" in failed["error"]
    assert row(table, "value", scenario="trap")["mean"] > 0
    assert "0 run, 1 kept from before, 1 failed" in cli("sweep", file, "--out", tmp_path / "out").out
    assert len(ran) == 3


def test_an_infeasible_plan_is_a_result(project, tmp_path):
    file = project('scenarios = [{ folder = "trap", rate_scale = 4, cache = [0, 1] }]\nobjectives = ["queue"]')
    table = cachenet.sweep(file, tmp_path / "out")
    assert table["failed"].sum() == 0
    assert table.filter(measure="feasible")["mean"].to_list() == [0, 1]
    assert table.filter(measure="value")["mean"].to_list() == [None, pytest.approx(2 / 198)]


def test_an_interrupted_search_is_not_kept(project, tmp_path, monkeypatch, cli):
    def solve(*arguments, **options):
        plan = cachenet.solve(*arguments, **options)
        return replace(plan, stopped="interrupted") if options["seed"] == 1 else plan

    monkeypatch.setattr(work, "solve", solve)
    outcome = cli("sweep", project('scenarios = ["trap"]\nseeds = 3'), "--out", tmp_path / "out")
    assert outcome.code == 130
    assert [json.loads(file.read_text())["cell"]["seed"] for file in (tmp_path / "out/cells").iterdir()] == [0]


def test_a_plan_for_one_objective_is_scored_by_another(project, tmp_path):
    file = project(f"""
        scenarios = [{CYCLE}]
        objectives = [{{ name = "fair", alpha = 2, fairness = "user" }}]
        methods = [{{ name = "greedy", plan_for = {{ alpha = 0 }} }}]
        policies = [{{ name = "plan", method = {{ name = "greedy", plan_for = {{ alpha = 0 }} }} }}]
        simulation = {{ time = 10 }}
    """)
    table = cachenet.sweep(file, tmp_path / "out")
    plan = cachenet.solve(cycle(0), cachenet.Fair(alpha=0, fairness="user"), method="greedy")
    scored = cachenet.evaluate(cycle(0), plan, cachenet.Fair(alpha=2, fairness="user"))
    assert table.filter(measure="value")["mean"].to_list() == pytest.approx([scored.value] * 2)
    assert table.filter(measure="saving")["mean"].to_list() == pytest.approx([scored.value - scored.baseline] * 2)
    assert table.filter(measure="bound").is_empty()


def test_series_follow_the_plan_and_the_changing_rates(project, tmp_path):
    file = project("""
        scenarios = ["trap"]
        policies = ["lru"]
        methods = ["default"]
        simulation = { time = 20, change_every = 10, samples = 20 }
        series = ["trajectory", "gains", "allocation"]
    """)
    cachenet.sweep(file, tmp_path / "out")
    series = pl.read_csv(tmp_path / "out" / "series.csv")

    def curve(measure):
        return series.filter(measure=measure)["mean"].to_list()

    run = cachenet.simulate(greedy_trap(), "lru", time=20, change_every=10, samples=20)
    assert curve("trajectory.expected_gain") == pytest.approx(run.trajectory["expected_gain"])
    # With a at the edge and b at the hub, each request saves one link of cost 1. The alternative is b alone.
    for saving, time in ((curve("trajectory.saving")[0], 0), (curve("trajectory.saving")[-1], 19)):
        a, b = Poisson(greedy_trap(), 0, Pattern(10)).rates_at(time)
        assert saving == pytest.approx(max(a + b, b * 1.005), rel=1e-3)
    assert set(curve("gains.request")) == {0.5}
    assert set(curve("gains.user")) == {1.0}
    assert curve("allocation.1") == [0.5, 0.5]


def test_quick_replaces_lists_and_given_settings(project, tmp_path, ran):
    file = project(f"""
        seeds = 5
        methods = ["greedy", {{ name = "continuous-greedy", steps = 1000 }}]
        quick = {{ seeds = 1, method = {{ steps = 3 }} }}
        [[grid]]
        name = "one"
        scenarios = [{CYCLE}]
        quick = {{ scenarios = ["trap"] }}
        [[grid]]
        name = "two"
        scenarios = ["trap"]
    """)
    table = cachenet.sweep(file, tmp_path / "out", quick=True)
    assert [cell.method for cell in ran] == [{"name": "greedy"}, {"name": "continuous-greedy", "steps": 3}]
    assert table.filter(measure="value")["grid"].to_list() == ["one", "one", "two", "two"]
