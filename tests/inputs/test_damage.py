"""Damaged and oversized input gives a result or an InputError, never another exception."""

import gzip
import io
import os
import random

import polars as pl
import pytest
import zstandard
from inputs.samples import LOGS, SERVERS, TOPOLOGIES, archive, served

from cachenet import InputError, build, inspect, load_scenario, load_trace
from cachenet.io import limits
from cachenet.io.tables import read_table
from cachenet.io.topologies import load_topology

pytestmark = pytest.mark.filterwarnings("ignore::cachenet.errors.InputNote")

ROUNDS = int(os.environ.get("CACHENET_DAMAGE_ROUNDS", "25"))
SCRAPS = [
    *(bytes([sign]) for sign in b"\"'[]{}()<>,;#&\\-. \t\r\n\0\xff"),
    b"1e999",
    b"nan",
    b"9" * 30,
    b"null",
    "é²".encode(),
]


def damaged(data, seed):
    draw = random.Random(seed)
    for _ in range(draw.randint(1, 3)):
        start = draw.randrange(len(data) + 1)
        end = start + draw.choice([0, 1, 1, 5, 40, len(data)])
        filling = draw.choice([b"", draw.choice(SCRAPS), draw.choice(SCRAPS), draw.randbytes(2), data[start:end] * 2])
        data = data[:start] + filling + data[end:]
    return data


def refusals(data, path, *readers, rounds=ROUNDS):
    """Feed damaged copies to the readers, and return their complaints."""
    messages = []
    for seed in range(rounds):
        path.write_bytes(damaged(data, seed))
        for read in readers:
            try:
                read(path)
            except InputError as error:
                messages.append(str(error))
    return messages


def parquet():
    data = io.BytesIO()
    pl.DataFrame({"time": [1, 2], "url": ["/a", "/b"]}).write_parquet(data)
    return data.getvalue()


@pytest.mark.parametrize("text", [*TOPOLOGIES.values(), "a b 5ms\nb c {'weight': 2}\n"], ids=[*TOPOLOGIES, "lines"])
def test_damaged_topologies(tmp_path, text):
    def load(path):
        graph = load_topology(path)
        assert all(0 <= cost < 1e61 and graph.has_edge(b, a) for a, b, cost in graph.edges(data="cost"))

    messages = refusals(text.encode(), tmp_path / "input", inspect, load)
    assert messages
    assert all(str(tmp_path) in message for message in messages)


PACKED = {"gzip": gzip.compress(LOGS["common"], mtime=0), "zstandard": zstandard.compress(LOGS["common"])}


KINDS = {
    **{name: served(layout).encode() for name, layout in SERVERS.items()},
    **{kind: archive(kind, {"a": LOGS["squid"], "b/c": PACKED["gzip"]}) for kind in ("zip", "tar")},
    "ranges": b"date,url,status,size,range,op_count\n14/03/2025 10:00,/v,206,9,bytes=1048570-,2\n45730.5,/v,200,7,,1\n",
    "ARC": b"100 3 0 0\n101 1 0 1\n7 1 0 2\n",
}


@pytest.mark.parametrize("format", [*LOGS, *PACKED, *KINDS, "parquet"])
def test_damaged_logs(tmp_path, file, format):
    network = file("a b\n", "network")

    def make(path):
        scenario = build(network, path, origin="b", cache="50%", spread=True, status=[200, 206])
        assert scenario.demand.rate.min() > 0

    data = (LOGS | PACKED | KINDS | {"parquet": parquet()})[format]
    messages = refusals(data, tmp_path / "input", inspect, make, rounds=ROUNDS // (10 if format in KINDS else 2))
    assert all(str(tmp_path) in message for message in messages)


@pytest.mark.parametrize("layout", ['$client - - [$time_local] "$request" $status $size', '%h %l %u %{%F %T}t "%r" %b'])
def test_damaged_layouts(tmp_path, file, layout):
    log = file(LOGS["common"], "log")
    assert refusals(
        layout.encode(), tmp_path / "input", lambda path: inspect(log, log_format=path.read_text("latin-1"))
    )


@pytest.mark.parametrize("time", ["1", "14/03/2025 10:00:0"])
def test_damaged_traces(tmp_path, file, time):
    scenario = build(file("a b\n", "network"), {"a": file(LOGS["common"], "log")}, origin="b", cache=1)
    data = f"time,node,item,size\n{time}1,a,1,5\n{time}2,a,2,\n{time}3,b,1,6\n".encode()
    messages = refusals(data, tmp_path / "input", lambda path: load_trace(path, scenario))
    assert messages
    assert all(str(tmp_path) in message for message in messages)


TABLES = {
    "nodes": 'node,cache\na,1\n"b, c",2.5\n',
    "links": "Links\r\nsource;target;cost\r\na;b, c;1,5\r\n",
    "items": "item\tserver\tsize\n'=é\ta\t2\n",
    "demand": 'node,item,rate,path\n"b, c",\'=é,3,"b, c>a"\na,\'=é,1,\n',
}


@pytest.mark.parametrize("name", TABLES)
def test_damaged_tables(tmp_path, file, name):
    paths = {table: file(text, f"{table}.csv") for table, text in TABLES.items()}
    assert len(load_scenario(tmp_path).demand) == 2
    messages = refusals(TABLES[name].encode(), paths[name], lambda path: load_scenario(path.parent))
    assert messages
    assert all(str(tmp_path) in message for message in messages)


@pytest.mark.parametrize("format", [*PACKED, "oracleGeneral"])
def test_a_binary_file_that_is_cut_short_is_not_taken_for_whole(file, format):
    with pytest.raises(InputError, match="cut short"):
        inspect(file((LOGS | PACKED)[format][:-5]))


OVERSIZED = {
    "line 6: is longer than the limit": LOGS["common"] + b"x" * (limits.LINE_BYTES + 9),
    "line 1: is nested deeper": "graph [ " + "a [ " * 10_000,
    "line 2: is nested deeper": "<graphml>\n" + "<a>" * 10_000,
    "input: is nested deeper": '{"nodes": ' + "[" * 100_000,
    "a line is nested deeper": LOGS["caddy"] + b'{"a":' * 50_000 + b"1" + b"}" * 50_000,
    "declares an XML entity": '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
    "loops pass the limit": TOPOLOGIES["ccnSim NED"].replace("n-2", "999999999"),
    "nodes and links": TOPOLOGIES["ccnSim NED"].replace("n = 4", "n = 999999999"),
    "1,000 columns": "time,url" + ",x" * 2000 + "\n1,/a\n",
}


@pytest.mark.parametrize("cause", OVERSIZED)
def test_limits(file, cause):
    with pytest.raises(InputError, match=cause):
        inspect(file(OVERSIZED[cause]))


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_a_file_that_expands_too_far_is_refused(file, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1 << 20)
    with pytest.raises(InputError, match="expands to over 500 times"):
        read_table(file(pack(b"a\n" * 2_000_000)))


def test_a_table_with_too_many_rows_is_refused(file, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 1)
    for content in ("a\n1\n2\n", parquet()):
        with pytest.raises(InputError, match="limit of 1 rows"):
            read_table(file(content))
