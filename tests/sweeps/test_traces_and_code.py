"""Sweeps over traces and a user's own policies give what a direct call gives, and notice when a file changes."""

import polars as pl
import pytest

import cachenet
from cachenet.errors import InputError
from cachenet.io.code import load_class

pytestmark = pytest.mark.usefixtures("ran")

DRIFT = {"nodes": 4, "items": 60, "cache": 5, "drift": "14d", "requests": 3000}
OWN = """
from pathlib import Path
Path(__file__).with_name("imported").touch()

class Keep:
    def __init__(self, cache, most=1):
        self.cache, self.most = cache, most * 1
    def on_hit(self, message):
        pass
    def on_response(self, message):
        if len(self.cache) < self.most:
            self.cache.add(message.item)
"""


@pytest.fixture
def net(tmp_path):
    return cachenet.generate("path", **DRIFT, out=tmp_path / "net")


def means(table, measure):
    return table.filter(measure=measure)["mean"].to_list()


def test_three_ways_to_name_a_trace_agree_with_simulate(net, project, tmp_path):
    drawn = ", ".join(f"{key} = {value!r}" for key, value in DRIFT.items())
    file = project(f"""
        policies = ["lru"]
        scenarios = [
            {{ folder = "net", trace = true }},
            {{ folder = "net", trace = "net/requests.parquet" }},
            {{ topology = "path", {drawn}, trace = true }},
        ]
    """)
    table = cachenet.sweep(file, tmp_path / "out")
    run = cachenet.simulate(net, "lru", trace=cachenet.load_trace(net.provenance.requests, net))
    assert means(table, "requests") == [3000] * 3
    assert means(table, "share_saved") == pytest.approx([run.saving] * 3)
    assert means(table, "baseline") == pytest.approx([run.cost + run.gain] * 3)


def test_code_runs_only_if_its_file_is_named(project, tmp_path, cli):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "other.py").write_text("")
    file = project('scenarios = ["trap"]\npolicies = ["own.py:Keep"]\nsimulation = { time = 20 }')
    for allowed in ((), tmp_path / "other.py", [tmp_path]):
        with pytest.raises(InputError, match=r"would run the code in .*own\.py"):
            cachenet.sweep(file, tmp_path / "out", allow_code=allowed)
    assert not (tmp_path / "imported").exists()
    assert cli("sweep", file, "--out", tmp_path / "out", "--allow-code", tmp_path / "own.py").code == 0
    assert (tmp_path / "imported").exists()


def test_cells_run_again_when_a_file_of_theirs_changes(net, project, tmp_path, ran):
    requests, own = pl.read_parquet(net.provenance.requests), tmp_path / "own.py"
    requests.write_csv(tmp_path / "trace.csv")
    own.write_text(OWN)
    file = project("""
        scenarios = [{ folder = "net", trace = "trace.csv" }]
        methods = ["popular"]
        policies = ["lru", "own.py:Keep:most=2"]
    """)

    def run():
        ran.clear()
        table = cachenet.sweep(file, tmp_path / "out", allow_code=own)
        return [(cell.method or cell.policy)["name"] for cell in ran], means(table, "hit_ratio")[-1]

    first, hit_ratio = run()
    assert first == ["popular", "lru", "own.py:Keep"] and hit_ratio > 0
    assert run() == ([], hit_ratio)
    own.write_text(OWN.replace("most * 1", "most * 0"))
    assert run() == (["own.py:Keep"], 0)
    requests.head(2000).write_csv(tmp_path / "trace.csv")
    assert run()[0] == ["lru", "own.py:Keep"]


def test_backtests_agree_with_a_direct_call_and_follow_their_files(net, project, tmp_path, ran):
    (own := tmp_path / "own.py").write_text(OWN)
    file = project("""
        scenarios = ["net"]
        policies = ["replan", "lru:replication=down", "own.py:Keep:most=2"]
        backtest = { test = 0.4, fill = ["pull", "push"] }
    """)
    table = cachenet.sweep(file, tmp_path / "out", allow_code=own)
    policies = ["replan", "lru:replication=down", (load_class(own, "Keep"), {"most": 2})]
    direct = cachenet.backtest(net, policies, test=0.4, fill="push")
    pushed = table.filter(pl.col("backtest.fill") == "push")
    assert means(pushed, "share_saved") == pytest.approx([run.saving for run in direct.runs])
    assert means(pushed, "vs_lru") == pytest.approx([standing.vs_lru for standing in direct.standings[:3]])
    assert means(pushed, "ceiling") == pytest.approx([direct.ceiling] * 3)
    assert len(set(means(table.filter(policy="replan"), "share_saved"))) == 2

    ran.clear()
    own.write_text(OWN + "\n")
    cachenet.sweep(file, tmp_path / "out", allow_code=own)
    assert [cell.policy["name"] for cell in ran] == ["own.py:Keep"] * 2
    cachenet.generate("path", **DRIFT, seed=1, out=tmp_path / "net", overwrite=True)
    cachenet.sweep(file, tmp_path / "out", allow_code=own)
    assert len(ran) == 2 + 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('policies = ["lru"]\nbacktest = { tset = 0.3 }', "did you mean 'test'"),
        ('policies = ["lru"]\nbacktest = { fill = "pul" }', "choose from pull, push"),
        ('policies = ["replan"]\nbacktest = { replan = ["1d", "7d"] }', "too few periods"),
        ('policies = ["replan:period=2"]\nbacktest = {}', "no option 'period'"),
        ("backtest = {}", "compares policies"),
        ('policies = ["lru"]\nbacktest = {}\nobjectives = ["fair"]', "measures link cost"),
        ('policies = ["replan"]', "needs a backtest"),
    ],
)
def test_a_bad_backtest_is_refused_before_any_work(net, project, tmp_path, ran, text, cause):
    with pytest.raises(InputError, match=cause):
        cachenet.sweep(project(f'scenarios = ["net"]\n{text}'), tmp_path / "out")
    assert not ran
