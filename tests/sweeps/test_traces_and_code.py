"""Sweeps over traces and a user's own policies give what a direct call gives, and notice when a file changes."""

import polars as pl
import pytest

import cachenet
from cachenet.errors import InputError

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
