"""One short run of requests, as many servers would log it, and the faults that could give a wrong scenario."""

import warnings
from datetime import UTC, datetime

import polars as pl
import pytest
from inputs.samples import SERVERS, archive, served

from cachenet import InputError, build, inspect, load_trace
from cachenet.io import limits, streams

pytestmark = pytest.mark.filterwarnings("ignore::cachenet.errors.InputNote")

MIB = 1 << 20
RIGHT = {700: 1, 1000: 3, 2500: 1}  # the requests for the item of each size


@pytest.fixture
def make(file):
    def run(log, **options):
        log = file(log) if isinstance(log, str | bytes) else log
        logs = log if "sites" in options else {"a": log}
        return build(file("a b\nc b\n", "network"), logs, origin="b", cache="50%", **options)

    return run


def requests_by_size(scenario, seconds=10):
    counts = {}
    for item, rate in zip(scenario.demand.item, scenario.demand.rate, strict=True):
        size = scenario.items.size[item]
        counts[size] = counts.get(size, 0) + round(rate * seconds, 6)
    assert len(counts) == len(scenario.items)
    return counts


def saved(scenario):
    return pl.read_parquet(scenario.provenance.requests)


def notes(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("server", SERVERS)
def test_each_servers_log_gives_the_same_requests_at_the_same_nodes(make, server):
    scenario = make(served(SERVERS[server]), sites={"192.0.2.1": "a", "192.0.2.2": "c"})
    assert requests_by_size(scenario) == RIGHT
    assert saved(scenario)["node"].to_list() == ["a", "c", "c", "c", "a"]


@pytest.mark.parametrize(
    "layout",
    [
        '$request_time $body_bytes_sent "$request" $remote_addr [$time_local] $request_length $status',
        "log_format mine '$request_time $body_bytes_sent \"$request\" '\n  '$remote_addr [$time_local] $pid $status';",
        '%D %b "%r" %h %t %I %>s',
        'LogFormat "%D %b \\"%m %U%q %H\\" %a %t %I %>s" mine',
    ],
)
def test_a_layout_is_given_as_nginx_or_apache_has_it(make, layout):
    log = served('1<n> <size> "<method> <url> HTTP/1.1" <ip> [<clf>] 9<n> <status>')
    with pytest.raises(InputError, match=r"not clear which field holds the size.*suggest --log-format"):
        make(log)
    scenario = make(log, log_format=layout)
    assert requests_by_size(scenario) == RIGHT
    assert scenario.items.name == ["/a.jpg", "/b.jpg?v=1", "/c.jpg"]


def test_the_suggested_layout_can_be_given_as_it_stands(make):
    log = served('[<clf>] <ip> TLSv1.3 "<method> <url> HTTP/1.1" <status> <size> 1<n>')
    with pytest.raises(InputError) as refusal:
        make(log)
    assert requests_by_size(make(log, log_format=str(refusal.value).split("--log-format '")[1].split("'")[0])) == RIGHT


@pytest.mark.parametrize(
    ("layout", "cause"), [("plain words", "not one line of"), ("[$time] $url", "none of its first")]
)
def test_a_layout_that_cannot_be_used_is_refused(make, layout, cause):
    with pytest.raises(InputError, match=cause):
        make(served(SERVERS["Squid"]), log_format=layout)


def test_json_lines_that_leave_their_template_are_read_too(make):
    usual = '{"ts":1,"url":"/a","size":5,"note":"x"}\n'
    others = [
        '{"size":6,"url":"/b","ts":2}',
        r'{"ts":3,"url":"\/c\u0026","size":7,"note":"x"}',
        r'{"ts":4,"url":"/d","size":8e0,"note":"\",\"size\":9"}',
        '{"ts":5,"url":"/cut","size":5,"note":"x',
        '{"ts":6,"url":null,"size":5,"note":"x"}',
    ]
    rows = saved(make(usual * 40 + "\n".join(others))).rows()
    assert rows == [(1, "a", "/a", 5)] * 40 + [(2, "a", "/b", 6), (3, "a", "/c&", 7), (4, "a", "/d", 8)]


@pytest.mark.parametrize(
    ("log", "counts"),
    [
        ("100 3 0 0\n101 1 0 1\n7 1 0 2\n", {"100": 1, "101": 2, "102": 1, "7": 1}),
        ("7\t50\t4\t881250949\n8\t50\t1\t881250900\n7\t60\t5\t881250999\n", {"50": 2, "60": 1}),
        ("key,op,size,op_count\nx,GET,5,3\ny,SET,5,9\ny,GET,5,1\n", {"x": 3, "y": 1}),
        ("1,x,1,9,3,get,0\n2,y,1,9,3,set,60\n3,x,1,9,4,gets,0\n", {"x": 2}),
        ("key,rw\nx,R\ny,W\n", {"x": 1}),
        ("key,what\nx,incr\ny,cas\nz,get\n", {"z": 1}),
        ("17\n4\n17\n", {"17": 2, "4": 1}),
        ("128166372003061629,hm,1,Read,4096,512,9\n128166372013061629,hm,1,Write,0,512,9\n", {"hm/1/4096": 1}),
        ("12 REST.PUT.OBJECT 8d4f 1056\n15 REST.GET.OBJECT 95d3 1168\n19 REST.HEAD.OBJECT 95d3\n", {"95d3": 1}),
        ("1 1190146243.3 http://ex.org/a -\n2 1190146243.9 http://ex.org/a -\n", {"http://ex.org/a": 2}),
        ("HIT|200|1507167062421|412|390|192.0.2.0|-|https://ex.org/v|WA|curl|322b|US\n", {"https://ex.org/v": 1}),
    ],
    ids=["ARC", "MovieLens", "CacheLib", "Twitter", "R and W", "memcached", "ids", "MSR", "IBM", "WikiBench", "Bunny"],
)
def test_public_traces(make, log, counts):
    assert dict(saved(make(log))["item"].value_counts().rows()) == counts


def test_numbers_that_are_no_trace_are_refused(make):
    with pytest.raises(InputError, match="do not behave as webcachesim's"):
        make("".join(f"{n * 37 % 11} {n % 3} {n * n + 1} 8\n" for n in range(30)))


@pytest.mark.parametrize("status", ["200.0", "2.00E+02", "200 OK"])
def test_spellings_of_a_status(file, status):
    assert inspect(file(f"url,status\n/a,{status}\n/a,404\n"))["statuses"] == {"200": 1, "404": 1}


def test_a_json_array_is_refused_with_the_way_out(file):
    with pytest.raises(InputError, match="one object on each line"):
        inspect(file('[\n {"url": "/a"},\n {"url": "/b"}\n]'))


@pytest.mark.parametrize(
    "line",
    [
        '{"remote_addr":"192.0.2.1","server_name":"HOST","request":"GET /i HTTP/1.1"}',
        '{"url":{"domain":"HOST","path":"/i"}}',
        '192.0.2.1 HOST - [14/Mar/2024:10:00:00 +0000] "GET /i HTTP/1.1" 200 5',
    ],
)
@pytest.mark.parametrize("repeats", [1, 2000], ids=["early", "past the sample"])
def test_one_path_on_two_hosts_is_two_items(make, line, repeats):
    log = "".join(line.replace("HOST", host) + "\n" for host in ["a.org"] * repeats + ["b.org"])
    assert make(log).items.name == ["a.org/i", "b.org/i"]


def test_an_item_may_span_columns(make):
    scenario = make("time,tenant,name\n1,x,y/z\n2,x/y,z\n3,x,y/z\n", columns={"item": ["tenant", "name"]})
    assert saved(scenario)["item"].to_list() == ["x/y/z", "x%2Fy/z", "x/y/z"]


@pytest.mark.parametrize(
    ("log", "advice"),
    [
        ("time,url,size_kb\n1,/a,5\n", "--column size=NAME"),
        ("url,webhost\n/a,a.org\n/a,b.org\n", "--column host=webhost"),
        ("key,is_write\nx,1\n", "remove the writes"),
        ("time,url,hits\n1,/a,5\n", "--column count=hits"),
    ],
)
def test_an_unused_field_that_looks_like_a_missing_role_is_named(make, log, advice):
    assert advice in notes(make, log)


def test_inspect_lists_columns_and_takes_folders(file, tmp_path):
    assert inspect(file("seen,thing,octets\n1700000000,/a,5\n"))["columns"] == ["seen", "thing", "octets"]
    for name in ("Squid", "HAProxy"):
        file(served(SERVERS[name]), f"logs/{name}/access")
    found = inspect(tmp_path / "logs")
    assert (found["files"], found["requests"], found["format"]) == (2, 12, "HAProxy, Squid")


def test_ranges_become_slices_and_keep_their_logged_bytes(make):
    log = f"time,url,status,size,range\n1,/v,206,{MIB},bytes={MIB // 2}-\n2,/v,206,10,bytes=0-9\n3,/v,200,{MIB + 5},\n"
    scenario = make(log, status=[200, 206])
    first, second = f"/v#bytes=0-{MIB - 1}", f"/v#bytes={MIB}-{2 * MIB - 1}"
    assert dict(zip(scenario.items.name, scenario.items.size, strict=True)) == {first: MIB, second: MIB // 2}
    expected = [(first, MIB // 2), (second, MIB // 2), (first, 10), (first, MIB), (second, 5)]
    assert saved(scenario).select("item", "size").rows() == expected


def test_what_the_log_cannot_tell_is_said(make):
    assert "which range was sent" in notes(make, "url,status,size\n/v,206,5\n", status=206)
    assert "1 range request (206) did not count" in notes(make, "url,status,size\n/v,206,5\n/w,200,5\n")
    assert "strip_query_terms" in notes(make, served(SERVERS["Squid"]).replace("?v=1", "?"))
    assert "1.5 times the 200 B logged" in notes(make, "url,size\n/a,150\n/a,50\n")


def test_a_parents_log_is_thinned_by_a_mark_or_else_gets_a_warning(file):
    misses = [(100 * item, f"/{item}") for item in range(20)]
    child = file("time,url\n" + "".join(f"{time},{url}\n" for time, url in misses), "child")
    network = file("edge mid\nmid origin\n", "network")

    def make(column):
        rows = "".join(f"{time},{url},1\n" for time, url in misses)
        logs = {"edge": child, "mid": file(f"time,url,{column}\n{rows}5,/own,\n")}
        return build(network, logs, origin="origin", cache=1)

    assert "'mid' seems to repeat the misses" in notes(make, "other")
    assert saved(make("child")).filter(node="mid")["item"].to_list() == ["/own"]


@pytest.mark.parametrize(
    ("times", "options", "last"),
    [
        (["01/03/2025 10:00"] * 40 + ["14/03/2025 10:00"], {}, (3, 14, 10)),
        (["03/01/2025 10:00 AM"] * 40 + ["03/14/2025 1:00 PM"], {}, (3, 14, 13)),
        (["01/03/2025 10:00", "02/03/2025 10:00"], {"time_format": "mdy"}, (2, 3, 10)),
        (["25.03.14 10h00"], {"time_format": "%y.%m.%d %Hh%M"}, (3, 14, 10)),
        (["45730.25", "45730.5"], {}, (3, 14, 12)),
    ],
)
def test_a_spreadsheets_dates_are_decided_from_the_whole_column(make, monkeypatch, times, options, last):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 200)
    scenario = make("time,url\n" + "".join(f"{time},/a\n" for time in times), **options)
    assert saved(scenario)["time"][-1] == datetime(2025, *last, tzinfo=UTC).timestamp()


def test_dates_in_both_orders_are_refused(make):
    with pytest.raises(InputError, match="has the day first in '14/03/2025', but not in '03/15/2025'"):
        make("time,url\n14/03/2025,/a\n03/15/2025,/a\n")


def test_a_trace_takes_dates_as_a_log_does(make, file):
    trace = file("time,node,item\n01/03/2025 10:00,a,/a\n14/03/2025 10:00,a,/a\n", "trace")
    assert load_trace(trace, make("url\n/a\n")).duration == 13 * 86_400


def test_whole_numbers_in_a_trace_name_items_as_their_text_does(make, tmp_path):
    scenario = make("item,size\n007,1\n7,1\n08,1\n")
    pl.DataFrame({"time": [1, 2], "node": ["c", "a"], "item": [7, 7]}).write_parquet(tmp_path / "trace")
    trace = load_trace(tmp_path / "trace", scenario)
    assert [trace.item_names[item] for item in trace.item] == ["7", "7"]
    assert [trace.node_names[node] for node in trace.node] == ["c", "a"]
    pl.DataFrame({"time": [1, 2], "node": "a", "item": [7, 8]}).write_parquet(tmp_path / "trace")
    with pytest.raises(InputError, match="row 2: unknown item '8'"):
        load_trace(tmp_path / "trace", scenario)


@pytest.mark.parametrize("kind", ["zip", "tar", "targz", "tarxz"])
def test_an_archive_is_read_whole_and_unpacked_nowhere(make, tmp_path, kind):
    lines = served(SERVERS["Squid"]).encode().splitlines(keepends=True)
    members = {str(tmp_path / "out"): lines[0], "../../up": b"".join(lines[1:]), "__MACOSX/._x": b"\0\5"}
    assert requests_by_size(make(archive(kind, members))) == RIGHT
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input", "network"]


@pytest.mark.parametrize("kind", ["zip", "targz"])
def test_the_limits_hold_for_archives(make, monkeypatch, kind):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "ARCHIVE_FILES", 3)
    refused = {
        "expands to over 500 times": dict.fromkeys("abc", b"\n" * 900000),
        "limit of 3 files": dict.fromkeys("abcd", b"/a\n"),
        "archive inside an archive": {"a": archive("zip", {"b": b"/a\n"})},
    }
    for cause, members in refused.items():
        with pytest.raises(InputError, match=cause):
            make(archive(kind, members))


def test_a_tar_that_is_cut_between_members_is_refused(make):
    with pytest.raises(InputError, match="cut short"):
        make(archive("tar", dict.fromkeys("ab", b"/a\n"))[:1024])
