"""Frames and reprs."""

from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest

import cachenet
from cachenet import InputError, to_frame

EDGE, FILM = "<script>edge", "a&b"


@pytest.fixture(scope="module")
def scenario():
    return cachenet.scenario_from_tables(
        nodes=[(EDGE, 2), ("hub", 0), ("origin", 0)],
        links=[("origin", "hub", 4, 100), ("hub", EDGE, 1, 100)],
        items=[(FILM, "origin", 2), ("b", "origin", 2)],
        demand=[(EDGE, FILM, 3.0), (EDGE, "b", 1.0)],
    )


@pytest.fixture(scope="module")
def plan(scenario):
    return cachenet.solve(scenario)


@pytest.fixture(scope="module")
def runs(scenario, plan):
    return [cachenet.simulate(scenario, rule, time=500, seed=seed) for seed, rule in enumerate((plan, "lru", "lru"))]


def test_a_plan_has_a_row_for_each_copy_and_link(plan):
    assert to_frame(plan).to_dicts() == [{"node": EDGE, "item": FILM, "share": 1.0, "size": 2.0}]
    assert sorted(to_frame(plan, "links").rows()) == [
        ("default", 0, "hub", EDGE, 2.0, 8.0, None),
        ("default", 0, "origin", "hub", 2.0, 8.0, None),
    ]


def test_several_plans_have_a_row_each(scenario, plan):
    frame = to_frame({"best": plan, "other": cachenet.evaluate(scenario, {EDGE: ["b"]})})
    assert frame.select("label", "value", "gain", "saving", "method").rows() == [
        ("best", 10, 30, 0.75, "default"),
        ("other", 30, 10, 0.25, None),
    ]


def test_runs_have_a_row_each_and_their_series(runs):
    frame = to_frame(runs)
    assert frame.select("label", "seed").rows() == [("plan", 0), ("lru", 1), ("lru", 2)]
    assert frame["saving"].to_list() == [run.saving for run in runs]
    assert frame["saving"][0] == pytest.approx(0.75, abs=0.05)
    assert frame["gain_ci95"].to_list() == [run.intervals["gain"] for run in runs]
    series = to_frame(runs, "trajectory").filter(seed=1).drop("label", "seed")
    assert series.to_dict(as_series=False) == runs[1].trajectory
    assert to_frame(runs[0], "links").drop("label", "seed").to_dicts() == runs[0].link_load


def test_columns_do_not_depend_on_the_contents(scenario, plan, runs):
    empty = cachenet.evaluate(scenario, {})
    bare = cachenet.Run(policy="own", requests=0, cache_hits={}, server_hits=0, gain=0)
    released = cachenet.load_runs(Path(__file__).parent / "formats/1/runs.json")
    assert to_frame(empty).is_empty() and to_frame(empty).schema == to_frame(plan).schema
    assert to_frame([], "plans").schema == to_frame([plan, empty]).schema
    assert to_frame(released)["delay_p99"][0] == released[0].delay["p99"]
    for table in ("runs", "links", "trajectory"):
        schema = to_frame(runs, table).schema
        assert not any(kind.is_nested() or kind in (pl.Null, pl.Object) for kind in schema.values())
        assert all(to_frame(other, table).schema == schema for other in ([], bare, released))
    assert to_frame([plan, *runs], "links").schema == to_frame([], "links").schema


def test_what_has_no_such_table_is_refused(scenario, plan, runs):
    for arguments, message in [
        ((plan, "link"), "did you mean 'links'"),
        ((plan, "trajectory"), "no row for a plan"),
        (([plan, runs[0]],), "no row for a run"),
        ((runs[0], "copies"), "of one plan"),
        ((scenario,), "not a Scenario"),
        (("runs.json",), "not a str"),
    ]:
        with pytest.raises(InputError, match=message):
            to_frame(*arguments)


class Card(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_results_show_their_figures_with_names_escaped(plan, runs):
    named = replace(plan, method={"name": EDGE}, feasible=False), replace(runs[0], label=EDGE)
    for result in named:
        card = Card(result)
        assert card.tags == {"table", "thead", "tr", "th", "td"}
        assert EDGE in " ".join(card.texts)
        assert len(repr(result)) < 120
    assert {"75.0%", "10", "40"} <= set(Card(plan).texts)
    assert "NOT FEASIBLE" in Card(named[0]).texts[0]
    assert "0.001%" in repr(replace(plan, gap=1e-7))  # a gap is a proof, so it is rounded up


def test_a_backtest_has_a_row_for_each_run_and_one_for_each_period():
    scenario = cachenet.generate("path", nodes=4, items=60, cache=5, drift="14d", requests=3000)
    result = cachenet.backtest(scenario, ["static", "fifo"])
    frame, periods = cachenet.to_frame(result), cachenet.to_frame(result, "periods")
    assert frame.select("label", "saving").rows() == [(run.label, run.saving) for run in result.runs]
    lru = cachenet.backtest(scenario, ["lru"]).runs[0].saving
    assert (frame["saving"] - frame["vs_lru"]).to_list() == pytest.approx([lru, lru])
    assert frame["ceiling"].to_list() == [result.ceiling] * 2
    assert periods.filter(label="fifo")["time"].to_list() == result.period_ends
    assert periods["saving"].to_list() == [share for at in result.standings[:2] for share in at.saving_by_period]
    assert cachenet.to_frame(result, "links").equals(cachenet.to_frame(result.runs, "links"))
    with pytest.raises(cachenet.InputError, match="of a backtest"):
        cachenet.to_frame(result.runs, "periods")
