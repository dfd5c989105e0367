import csv
import json

import networkx as nx
import numpy as np
import pytest
import topohub

import cachenet
from cachenet.scenarios.graphs import FAMILIES


@pytest.fixture
def folder(tmp_path, cli):
    flags = "--items 40 --rows 300 --cache 3:6 --size 1:3 --bandwidth 30"
    assert cli("generate", "geant", "--out", tmp_path / "geant", *flags.split()).code == 0
    return tmp_path / "geant"


def test_solve_prints_a_summary_and_saves_json_and_csv(folder, tmp_path, cli):
    done = cli("solve", folder, "--gap", "2%", "--out", tmp_path / "plan.json")
    assert done.code == 0
    for words in ("with empty caches", "Saving", "No plan", "by size", "Busiest links", "Warning:", "One more unit"):
        assert words in done.out
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert plan["format"] == 1
    assert plan["bound"] <= plan["value"] < plan["baseline"]
    with (tmp_path / "plan.placement.csv").open() as file:
        table = {(row["node"], row["item"]) for row in csv.DictReader(file)}
    assert table == {(node, item) for node, held in plan["placement"].items() for item in held}
    for saved in ("plan.json", "plan.placement.csv"):
        assert cli("evaluate", folder, tmp_path / saved, "--out", tmp_path / "again.json").code == 0
        assert json.loads((tmp_path / "again.json").read_text())["value"] == plan["value"]


def test_one_seed_gives_one_file(folder, tmp_path, cli):
    for name in "ab":
        cli("solve", folder, "--gap", 0.02, "--seed", 3, "--out", tmp_path / f"{name}.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


def test_a_chunked_plan_is_evaluated_on_the_whole_scenario(folder, tmp_path, cli):
    cli("solve", folder, "--chunk-size", 1, "--out", tmp_path / "plan.json")
    cli("evaluate", folder, tmp_path / "plan.json", "--out", tmp_path / "again.json")
    first, second = (json.loads((tmp_path / name).read_text()) for name in ("plan.json", "again.json"))
    assert first["value"] == second["value"]


def test_keep_takes_a_table(folder, tmp_path, cli):
    (tmp_path / "pins.csv").write_text("node,item\nat1.at,i39\n")
    cli("solve", folder, "--gap", 0.02, "--keep", tmp_path / "pins.csv", "--out", tmp_path / "plan.json")
    assert "i39" in json.loads((tmp_path / "plan.json").read_text())["placement"]["at1.at"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 2, "placement": {}}', "format 2 is newer"),
        ('{"format": 1, "placement": {"at1.ta": {}}}', "unknown node 'at1.ta' (did you mean 'at1.at'?)"),
        ('{"placement": {"at1.at": {"i1": 2}}}', "not 0 to 1"),
        ('{"placement": {"at1.at": {"i1": NaN}}}', "not 0 to 1"),
        (json.dumps({"placement": {"at1.at": [f"i{k}" for k in range(9)]}}), "over its cache"),
        ('{"placement": {}, "scenario": {"layout": "0"}}', "made for another scenario"),
        ('{"placement": {}, "objective": {"name": "fair", "alpha": "x"}}', "alpha must be a finite number"),
        ('{"placement": {}, "routing": [[1]]}', "routes 1 demand rows"),
        ('{"runs": []}', "not a plan"),
        ('{"placement": ', "line 1: not valid JSON"),
    ],
)
def test_a_bad_plan_is_a_clear_error(folder, tmp_path, cli, text, cause):
    (tmp_path / "plan.json").write_text(text)
    done = cli("evaluate", folder, tmp_path / "plan.json")
    assert done.code == 2
    assert cause in done.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--objective fiar", "did you mean 'fair'"),
        ("--alpha 2", "the cost objective has no parameter 'alpha'"),
        ("--gap 7", "gap must be"),
        ("--gap tiny", "--gap must be a share"),
        ("--seed -1", "seed must be"),
        ("--time-limit nan", "time_limit must be"),
        ("--chunk-size 1e-9", "the limit is"),
    ],
)
def test_bad_flags_leave_an_earlier_plan_alone(folder, tmp_path, cli, flags, cause):
    (tmp_path / "plan.json").write_text("earlier")
    done = cli("solve", folder, "--out", tmp_path / "plan.json", *flags.split())
    assert (done.code, cause in done.err) == (2, True)
    assert (tmp_path / "plan.json").read_text() == "earlier"


def test_a_failed_write_leaves_the_old_file_and_no_scraps(tmp_path):
    from cachenet.io.files import atomic_file

    (tmp_path / "plan.json").write_text("earlier")
    with pytest.raises(cachenet.InputError, match="No space"), atomic_file(tmp_path / "plan.json") as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan.json", "earlier")]


def test_an_unstable_network_exits_3_with_a_marked_plan(tmp_path, cli):
    cli("generate", "path", "--out", tmp_path / "s", "--items", 9, "--cache", 1, "--bandwidth", 0.1)
    done = cli("solve", tmp_path / "s", "--objective", "queue", "--out", tmp_path / "plan.json")
    assert (done.code, "NOT A SOLUTION" in done.out) == (3, True)
    assert json.loads((tmp_path / "plan.json").read_text())["feasible"] is False


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_connected_and_of_the_papers_size(family):
    scenario = cachenet.generate(family, paper="adaptive", seed=2)
    assert len(scenario.nodes) == FAMILIES[family].nodes
    assert nx.is_connected(nx.Graph(zip(scenario.links.source, scenario.links.target, strict=True)))
    assert len(set(scenario.demand.item)) == len(scenario.items)
    assert scenario.fingerprint == cachenet.generate(family, paper="adaptive", seed=2).fingerprint
    links = {"cycle": 60, "lollipop": 240, "grid-2d": 360, "balanced-tree": 252, "hypercube": 896, "regular": 300}
    assert len(scenario.links) == links.get(family, len(scenario.links))


def test_a_backbone_has_its_real_lengths_and_traffic_shares():
    real, scenario = topohub.get("sndlib/geant"), cachenet.generate("geant", items=5)
    assert sorted(scenario.links.cost) == pytest.approx(sorted([edge["dist"] for edge in real["edges"]] * 2))
    matrix = np.zeros((22, 22))
    for source, row in real["graph"]["demands"].items():
        matrix[source, list(row)] = list(row.values())
    share = np.bincount(scenario.demand.node, scenario.demand.rate) / scenario.demand.rate.sum()
    assert share == pytest.approx((matrix.sum(axis=0) + matrix.sum(axis=1)) / (2 * matrix.sum()))


def test_kelly_bandwidths_leave_empty_caches_just_stable():
    plan = cachenet.evaluate(cachenet.generate("hypercube", paper="kelly"), {}, "queue")
    assert plan.details["busiest_queues"][0]["load"] == pytest.approx(1 / 1.05)


@pytest.mark.parametrize(
    "words",
    [
        "solve geant --keep mine.placement.csv --out mine.json",
        "evaluate geant mine.placement.csv --out geant/demand.csv",
        "simulate geant --policy lru --out geant/demand.csv",
        "simulate geant --plan plan.json --out plan.json",
        "simulate geant --plan plan.json --plan mine.placement.csv",
    ],
)
def test_no_input_is_overwritten_or_dropped(folder, tmp_path, cli, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.placement.csv").write_text("node,item\nat1.at,i1\n")
    (tmp_path / "plan.json").write_text('{"placement": {}}')
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert cli(*words.split()).code == 2
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_pinned_content_keeps_all_its_chunks_and_their_table_is_scored(folder, tmp_path, cli):
    scenario = cachenet.load_scenario(folder)
    big = scenario.items.name[int(scenario.items.size.argmax())]
    (tmp_path / "pins.csv").write_text(f"node,item\nat1.at,{big}\n")
    cli("solve", folder, "--chunk-size", "1B", "--keep", tmp_path / "pins.csv", "--out", tmp_path / "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert {f"{big}#{part}" for part in range(3)} <= plan["placement"]["at1.at"].keys()
    cli("evaluate", folder, tmp_path / "plan.placement.csv", "--chunk-size", 1, "--out", tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["value"] == plan["value"]


def test_the_summary_lists_the_link_that_the_plan_relieves_and_the_cache_that_is_too_small():
    scenario = cachenet.scenario_from_tables(
        [("origin", 0), ("hub", 6), ("edge", 4)],
        [("origin", "hub", 10), ("hub", "edge", 2)],
        [("film", "origin", 6)],
        [("edge", "film", 1)],
    )
    plan = cachenet.solve(scenario)
    assert plan.details["cache_worth"] == {"edge": 2}
    assert "origin -> hub" in cachenet.summary(plan)
