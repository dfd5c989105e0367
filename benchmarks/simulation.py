"""How fast the simulator runs on one core, drawing and measuring included."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import cachenet

TRACE_REQUESTS, CATALOGS = 10_000_000, (10_000, 100_000, 1_000_000)


def fastest(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least CPU time of a few calls, so neither compiling nor a busy machine counts, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def grid(**settings: Any) -> cachenet.Scenario:
    """The adaptive paper's grid: 100 nodes, 1,000 rows, caches of 3."""
    return cachenet.generate("grid-2d", paper="adaptive", **settings)


def policy_speed(policy: str, millions: int) -> tuple[str, str, str]:
    scenario = grid()
    seconds, run = fastest(lambda: cachenet.simulate(scenario, policy, time=1000 * millions, warmup=0))
    work = f"`{policy}`, {len(scenario.nodes)} nodes, {len(scenario.demand):,} rows"
    return work, f"{millions} million requests/s", f"{run.requests / seconds / 1e6:.1f} million"


def queue_speed(objective: dict[str, Any], policy: str | None = None) -> tuple[str, str, str]:
    scenario = grid(bandwidth=200)
    chosen = policy or cachenet.solve(scenario)
    seconds, run = fastest(lambda: cachenet.simulate(scenario, chosen, objective=objective, time=1000, warmup=0))
    assert run.stable
    work = f"{objective['queue']} queues on the same network, with {policy or 'a plan'}"
    return work, "3 million events/s", f"{run.events / seconds / 1e6:.1f} million"


def one_cache(folder: Path, catalog: int) -> tuple[str, str, str]:
    """Each simulator replays the same requests from its own binary file."""
    room, weight = catalog // 10, np.arange(1, catalog + 1) ** -0.8
    rng = np.random.default_rng(0)
    item = rng.permutation(catalog)[rng.choice(catalog, TRACE_REQUESTS, p=weight / weight.sum())]
    items = pl.DataFrame({"item": np.arange(catalog), "server": "origin"})
    scenario = cachenet.scenario_from_tables([("edge", room), ("origin", 0)], [("edge", "origin")], items, [])
    pl.DataFrame({"time": np.arange(len(item)), "node": "edge", "item": item}).write_parquet(folder / "trace.parquet")
    loading, trace = fastest(lambda: cachenet.load_trace(folder / "trace.parquet", scenario), 1)
    seconds, run = fastest(lambda: cachenet.simulate(scenario, "lru", trace=trace))
    work, target = (
        f"one LRU cache of {room:,} for {catalog:,} items, {len(item):,} requests",
        "twice libcachesim's speed",
    )
    ours = f"{len(item) / seconds / 1e6:.1f} million requests/s, after {loading:.1f} s to read the table once"
    try:
        import libcachesim
    except ImportError:
        return work, target, f"{ours}; libcachesim is not installed"

    records = np.zeros(len(item), [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    records["time"], records["id"], records["size"] = np.arange(len(item)), item + 1, 1
    records.tofile(folder / "trace.bin")

    def peer() -> float:
        reader = libcachesim.TraceReader(str(folder / "trace.bin"), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        return libcachesim.LRU(room).process_trace(reader)[0]

    peer_seconds, miss_ratio = fastest(peer)
    assert round(miss_ratio * len(item)) == run.server_hits
    return work, target, f"{peer_seconds / seconds:.1f} times: {ours}; libcachesim {len(item) / peer_seconds / 1e6:.1f}"


def measure() -> list[tuple[str, str, str]]:
    rows = [policy_speed("lru", 10), policy_speed("greedy", 2), policy_speed("pga", 2)]
    rows.append(queue_speed({"name": "queue", "queue": "mm1"}))
    rows.append(queue_speed({"name": "counting", "queue": "mm1c"}, "lru"))
    with tempfile.TemporaryDirectory() as folder:
        return rows + [one_cache(Path(folder), catalog) for catalog in CATALOGS]
