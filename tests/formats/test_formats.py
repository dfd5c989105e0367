"""The samples beside this file were saved by the release of each format. They must open whole, for good."""

import json
from pathlib import Path

import pytest

import cachenet

SAMPLES = Path(__file__).parent / "1"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def holds(saved, now):
    """Whether everything saved is still there. Later releases may add keys."""
    if isinstance(saved, dict):
        return all(key == "format" or (key in now and holds(value, now[key])) for key, value in saved.items())
    if isinstance(saved, list):
        return len(saved) == len(now) and all(map(holds, saved, now))
    return saved == now


@pytest.fixture
def scenario():
    return cachenet.load_scenario(SAMPLES / "scenario")


def test_the_scenario_opens(scenario):
    assert scenario.nodes.name == ["paris", "lyon", "genève", "007"]
    assert cachenet.evaluate(scenario, {}).value == 2 * 3 * 13 + 1.5 * 2 * 2 + 4 * 11 + 3 * 10 + 0.5 * 3 * 13


@pytest.mark.parametrize("name", ["cost", "fair", "queue", "counting", "routing"])
def test_a_plan_opens_whole_and_scores_the_same(scenario, tmp_path, name):
    saved = json.loads((SAMPLES / f"{name}.json").read_bytes())
    plan = cachenet.load_plan(SAMPLES / f"{name}.json", scenario)
    cachenet.save_plan(plan, tmp_path / "again.json")
    assert holds(saved, json.loads((tmp_path / "again.json").read_bytes()))
    assert cachenet.evaluate(scenario, plan).value == pytest.approx(saved["value"])
    assert "Proof" in cachenet.summary(plan)


def test_a_placement_table_opens(scenario):
    table, plan = (cachenet.load_plan(SAMPLES / name, scenario) for name in ("cost.placement.csv", "cost.json"))
    assert table.placement == plan.placement


def test_runs_open_whole(tmp_path):
    runs = cachenet.load_runs(SAMPLES / "runs.json")
    cachenet.save_runs(runs, tmp_path / "again.json")
    assert [run.policy for run in runs] == ["plan", "lru"]
    assert holds(json.loads((SAMPLES / "runs.json").read_bytes()), json.loads((tmp_path / "again.json").read_bytes()))
