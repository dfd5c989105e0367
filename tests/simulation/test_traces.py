from datetime import datetime

import polars as pl
import pytest
from simulation.networks import as_trace, drawn_requests, line, tangle, write_trace

import cachenet
from cachenet import InputError
from cachenet.errors import InputNote

SIZED = "time,node,item,size"


def replay(folder, scenario, rows, policy="lru", header="time,node,item", **options):
    trace = cachenet.load_trace(write_trace(folder / "trace.csv", rows, header), scenario)
    return cachenet.simulate(scenario, policy, trace=trace, **options)


def test_time_and_warm_up_count_from_the_first_request(tmp_path):
    scenario, rows = line([1], {"a": 1}, []), [(1_700_000_000 + time, "n0", "a") for time in range(11)]
    assert replay(tmp_path, scenario, rows).requests == 11
    run = replay(tmp_path, scenario, rows, warmup=4, time=8)
    assert (run.requests, run.server_hits) == (5, 0)
    assert replay(tmp_path, scenario, rows, time=1000).time == 10


def test_the_best_hit_ratio_allows_for_first_requests_and_for_a_preloaded_plan(tmp_path):
    scenario = line([1], {"a": 1, "b": 1, "huge": 2}, [("n0", "a", 1)])
    rows = [(time, "n0", item) for time, item in enumerate(["a", "b", "a", "b", "huge", "huge", "a", "b"])]
    run = replay(tmp_path, scenario, rows)
    assert (run.hit_ratio, run.best_hit_ratio) == (0, 4 / 8)
    run = replay(tmp_path, scenario, rows, cachenet.solve(scenario))
    assert (run.hit_ratio, run.best_hit_ratio) == (3 / 8, 5 / 8)


def test_a_trace_has_measured_gains_but_no_expected_ones(tmp_path):
    rows = [(time, "n0", "a") for time in range(5)]
    run = replay(tmp_path, line([1], {"a": 1}, [], cost=9), rows, objective=cachenet.Fair(alpha=0.5))
    assert (run.gain, run.long_run_utility) == pytest.approx((9, 6))
    assert (run.expected_gain, run.utility, run.trajectory.get("expected_gain")) == (None, None, None)


def test_caches_without_limit_reach_the_best_hit_ratio(tmp_path):
    scenario = line([99, 0, 99], dict.fromkeys(range(50), 1), [(f"n{k % 3}", k // 3, 1) for k in range(150)])
    run = cachenet.simulate(scenario, trace=as_trace(scenario, drawn_requests(scenario, 200, 0), tmp_path))
    assert 0.5 < run.hit_ratio == run.best_hit_ratio < 0.9


def test_a_response_carries_its_own_size_and_an_item_takes_the_room_of_its_largest(tmp_path):
    scenario = line([10], {"a": 1, "b": 1}, [])
    rows = [(0, "n0", "a", 8), (1, "n0", "a", 2), (2, "n0", "b", 3), (3, "n0", "a", ""), (4, "n0", "a", 0)]
    run = replay(tmp_path, scenario, rows, header=SIZED)
    assert (run.cache_hits, run.size_hit_ratio, run.cost * 4) == ({"n0": 2}, pytest.approx(2 / 21), pytest.approx(19))


def test_a_plan_that_the_traces_sizes_overfill_is_refused(tmp_path):
    scenario = line([2], {"a": 2}, [("n0", "a", 1)])
    with pytest.raises(InputError, match="puts 3 at node 'n0'"):
        replay(tmp_path, scenario, [(0, "n0", "a", 3), (1, "n0", "a", 3)], cachenet.solve(scenario), SIZED)


def test_pairs_follow_the_paths_of_their_demand_rows_or_else_the_cheapest(tmp_path):
    scenario = cachenet.scenario_from_tables(
        [("user", 0), ("near", 0), ("far", 0), ("origin", 0)],
        [("user", "near", 1), ("near", "origin", 1), ("user", "far", 5), ("far", "origin", 5)],
        [("a", "origin"), ("b", "origin")],
        [("user", "a", 3, "user>far>origin"), ("user", "a", 1, "user>near>origin")],
    )
    assert replay(tmp_path, scenario, [(time, "user", "b") for time in range(9)]).mean_cost == 2
    assert replay(tmp_path, scenario, [(t, "user", "a") for t in range(4000)]).mean_cost == pytest.approx(8, rel=0.03)


def test_a_request_for_a_content_asks_for_each_of_its_chunks(tmp_path):
    scenario = line([4], {"film": 5, "clip": 1}, [("n0", "film", 1)])
    plan = cachenet.solve(cachenet.split_into_chunks(scenario, 2))
    run = replay(tmp_path, scenario, [(0, "n0", "film", 5), (1, "n0", "clip", 1), (2, "n0", "film", 5)], plan, SIZED)
    assert (run.requests, run.size_hit_ratio) == (7, pytest.approx(8 / 11))


def test_parquet_in_many_batches_gives_the_same_run(tmp_path, monkeypatch):
    scenario = tangle(0)
    whole = cachenet.simulate(scenario, trace=as_trace(scenario, drawn_requests(scenario, 900, 0), tmp_path))
    pl.read_csv(tmp_path / "trace.csv").write_parquet(tmp_path / "trace.parquet")
    monkeypatch.setattr("cachenet.io.tables.PARQUET_BATCH_ROWS", 70)
    trace = cachenet.load_trace(tmp_path / "trace.parquet", scenario)
    assert len(trace) == 900
    assert cachenet.simulate(scenario, trace=trace).cache_hits == whole.cache_hits


def test_dates_count_in_seconds(tmp_path):
    scenario = line([1], {"a": 1}, [])
    rows = [("2025-01-31T23:59:00", "n0", "a"), ("2025-02-01T00:01:00", "n0", "a")]
    assert replay(tmp_path, scenario, rows).time == 120
    frame = pl.DataFrame({"time": [datetime.fromisoformat(row[0]) for row in rows], "node": "n0", "item": "a"})
    frame.write_parquet(tmp_path / "trace.parquet")
    assert cachenet.load_trace(tmp_path / "trace.parquet", scenario).duration == 120


def test_requests_at_one_moment_are_replayed_in_order(tmp_path):
    with pytest.warns(InputNote, match="same time"):
        run = replay(tmp_path, line([1], {"a": 1, "b": 1}, []), [(7, "n0", item) for item in "aabba"])
    assert (run.requests, run.server_hits) == (5, 3)


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ([], "has no requests"),
        ([(2, "n0", "a", 1), (1, "n0", "a", 1)], "row 3: its time is 1 before"),
        ([(1, "n0", "a", 1), (2, "n7", "a", 1)], "row 3: unknown node 'n7'"),
        ([(1, "n0", "z", 1)], "row 2: unknown item 'z'"),
        ([(1, "n0", "", 1)], "row 2: item is empty"),
        ([("soon", "n0", "a", 1)], "row 2: time 'soon' is not a number"),
        ([("2025-13-45", "n0", "a", 1)], "row 2: time is n"),
        ([(1, "n0", "a", -1)], "row 2: size '-1' is negative"),
    ],
)
def test_bad_traces_are_refused_by_row(tmp_path, rows, complaint):
    with pytest.raises(InputError, match=f"trace.csv.*{complaint}"):
        replay(tmp_path, line([1], {"a": 1}, []), rows, header=SIZED)


def test_a_request_that_reaches_no_server_is_refused(tmp_path):
    scenario = cachenet.scenario_from_tables([("x", 1), ("y", 1), ("z", 1)], [("x", "y")], [("a", "x")], [])
    with pytest.raises(InputError, match="can be reached from node 'z'"):
        replay(tmp_path, scenario, [(0, "y", "a"), (1, "z", "a")])
