"""Real nginx, set up by the example servers, does what a backtest says; and its logs give the demand back."""

import json
import random
import subprocess
from collections import Counter

import polars as pl
import pytest

import cachenet

pytestmark = pytest.mark.filterwarnings("ignore::cachenet.errors.InputNote")

CACHES = {"mid": 9000, "east": 5000, "west": 4000}
SIZES = {f"/v/{number}.bin": 300 + 137 * number % 900 for number in range(80)}
REQUESTS, TEST, PERIOD = 3000, 0.5, 450


def requests():
    """One a second. Favourites change, and return, so that copies are dropped and later added again."""
    rng, names = random.Random(0), list(SIZES)
    for time in range(REQUESTS):
        [node] = rng.choices(list(CACHES), [1, 3, 2])
        [rank] = rng.choices(range(len(names)), [1 / rank for rank in range(1, len(names) + 1)])
        name = names[(rank + 20 * (time // 900 % 2) + 3 * (node == "west")) % len(names)]
        yield time, node, name, SIZES[name]


class Hierarchy:
    """An origin, a parent and two edges."""

    def __init__(self, nginx, scenario, folder):
        self.scenario, self.folder, self.held = scenario, folder, {node: set() for node in CACHES}
        for name, size in SIZES.items():
            (file := folder / f"site{name}").parent.mkdir(parents=True, exist_ok=True)
            file.write_text(name.ljust(size))
        self.export()
        self.servers = nginx.examples(folder, scenario.nodes.name, nginx.answering(folder, "root site;"))

    def export(self):
        plan = cachenet.evaluate(self.scenario, {node: sorted(items) for node, items in self.held.items()})
        cachenet.export(self.scenario, plan, to="nginx", out=self.folder)

    def follow(self, changes):
        for _, node, item, action in changes.iter_rows():
            (self.held[node].add if action == "add" else self.held[node].remove)(item)
        self.export()
        for node in CACHES:
            self.servers[node].reload()
            subprocess.run(["sh", f"{node}.prune.sh", f"{node}.cache"], cwd=self.folder, check=True)

    def log(self, node):
        return self.folder / f"{node}.access.log"

    def hits(self):
        lines = {node: self.log(node).read_text().splitlines() for node in CACHES}
        return Counter(node for node in CACHES for line in lines[node] if json.loads(line)["cache"] == "HIT")


def test_hits_are_the_backtests_and_the_logs_give_the_demand_back(nginx, tmp_path):
    (tmp_path / "net.csv").write_text("source,target,cost\norigin,mid,5\nmid,east,1\nmid,west,2\n")
    trace = pl.DataFrame(list(requests()), ["time", "node", "item", "size"], orient="row")
    trace.write_csv(tmp_path / "trace.csv")
    network = {"topology": tmp_path / "net.csv", "origin": "origin", "cache": CACHES}
    scenario = cachenet.build(logs=tmp_path / "trace.csv", **network)
    result = cachenet.backtest(scenario, ["replan"], test=TEST, replan=PERIOD, fill="pull")
    changes = {time: rows for (time,), rows in result.schedule.group_by("time", maintain_order=True)}
    start = int((1 - TEST) * REQUESTS)
    assert start in changes and max(changes) > start, "the test begins with a reload, and has one midway"
    assert result.schedule.filter(action="add").select("node", "item").is_duplicated().any(), "a copy comes back"

    caches = Hierarchy(nginx, scenario, tmp_path / "live")
    for time, node, name, size in trace.iter_rows():
        if time in changes:
            caches.follow(changes[time])
        if time == start:
            unmeasured = caches.hits()
        assert caches.servers[node].get(name) == name.ljust(size)
    for server in caches.servers.values():
        server.stop()

    assert caches.hits() - unmeasured == result.runs[0].cache_hits
    assert min(result.runs[0].cache_hits[node] for node in CACHES) > 50
    for node, room in CACHES.items():
        copies = [file for file in (caches.folder / f"{node}.cache").rglob("*") if file.is_file()]
        assert 0 < len(copies) <= len(caches.held[node]) and sum(map(SIZES.get, caches.held[node])) <= room

    assert caches.log("mid").read_text().count("\n") > 2 * trace.filter(node="mid").height, "it has its children's too"
    again = cachenet.build(logs=[caches.log(node) for node in scenario.nodes.name], **network)
    assert demand(again) == pytest.approx(demand(scenario))
    assert dict(zip(again.items.name, again.items.size, strict=True)) == SIZES


def demand(scenario):
    """Shares of the requests, since the replay is much quicker than the trace."""
    rows, shares = scenario.demand, scenario.demand.rate / scenario.demand.rate.sum()
    pairs = zip(rows.node, rows.item, shares, strict=True)
    return {(scenario.nodes.name[node], scenario.items.name[item]): share for node, item, share in pairs}


@pytest.mark.parametrize("ignore_query", [False, True])
def test_hosts_and_queries_come_back_from_the_logs_as_they_went_in(nginx, tmp_path, ignore_query):
    (tmp_path / "net.csv").write_text("source,target\norigin,edge\n")
    asked = [("a.org", "/x?v=1"), ("a.org", "/x?v=2"), ("b.org", "/x?v=1"), ("a.org", '/"é$\\;{')] * 2
    rows = [(time, "edge", host + path, 2) for time, (host, path) in enumerate(asked)]
    pl.DataFrame(rows, ["time", "node", "item", "size"], orient="row").write_csv(tmp_path / "trace.csv")
    network = {"topology": tmp_path / "net.csv", "origin": "origin", "cache": 99, "ignore_query": ignore_query}
    scenario = cachenet.build(logs=tmp_path / "trace.csv", **network)
    cachenet.export(scenario, cachenet.solve(scenario), to="nginx", out=tmp_path)
    edge = nginx.examples(tmp_path, scenario.nodes.name, nginx.answering(tmp_path, "return 200 ok;"))["edge"]
    for host, path in asked:
        edge.get(path, host)
    edge.stop()
    assert (tmp_path / "edge.access.log").read_text().count('"MISS"') == len(scenario.items) == 4 - ignore_query
    assert demand(cachenet.build(logs=tmp_path / "edge.access.log", **network)) == pytest.approx(demand(scenario))


def test_a_range_of_an_unplanned_url_does_not_fetch_all_of_it(nginx, tmp_path):
    tables = [("origin", 0), ("edge", 1)], [("origin", "edge", 1)], [("/kept", "origin")], [("edge", "/kept", 1)]
    scenario = cachenet.scenario_from_tables(*tables)
    cachenet.export(scenario, cachenet.solve(scenario), to="nginx", out=tmp_path)
    origin = nginx.answering(tmp_path, 'return 200 "asked for $http_range";')
    edge = nginx.examples(tmp_path, scenario.nodes.name, origin)["edge"]
    assert edge.get("/other", headers="Range: bytes=0-99\r\n") == "asked for bytes=0-99"
    assert edge.get("/kept", headers="Range: bytes=0-99\r\n") == "asked for "
