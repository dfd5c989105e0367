"""Time `cachenet build` on 10 million lines of a combined-format log. Needs 2.5 GB of scratch space."""

from __future__ import annotations

import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
from harness import command

LINES, ITEMS, CLIENTS, ZIPF = 10_000_000, 1_000_000, 200_000, 0.9
LINES_PER_WRITE = 250_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0 Safari/537.36"


def write_log(path: Path, lines: int, seed: int = 0) -> None:
    """A day of Zipf requests, a few seconds out of order, with some other methods and statuses among them."""
    random = np.random.default_rng(seed)
    popularity = np.cumsum(np.arange(1, ITEMS + 1) ** -ZIPF)
    sizes = random.lognormal(10, 1.5, ITEMS).astype(np.int64) + 1
    clock = pl.datetime_range(datetime(2024, 5, 1), datetime(2024, 5, 2, 1), "1s", eager=True)
    stamps = clock.dt.strftime("%d/%b/%Y:%H:%M:%S +0000")
    line = pl.format(
        '10.{}.{}.{} - - [{}] "{} /media/{}/object-{}.jpg HTTP/1.1" {} {} "https://example.org/gallery" "{}"',
        *(pl.col("client") // 65536, pl.col("client") // 256 % 256, pl.col("client") % 256),
        *("time", "method", pl.col("item") % 1000, "item", "status", "size", pl.lit(AGENT)),
    )
    with path.open("wb") as file:
        for first in range(0, lines, LINES_PER_WRITE):
            count = min(LINES_PER_WRITE, lines - first)
            item = np.searchsorted(popularity, random.random(count) * popularity[-1])
            cells = {
                "client": random.integers(CLIENTS, size=count),
                "time": stamps[np.arange(first, first + count) * 86_400 // lines + random.integers(3, size=count)],
                "method": pl.Series(["GET", "POST"])[(random.random(count) < 0.02).astype(np.int32)],
                "item": item,
                "status": random.choice([200, 304, 404], count, p=[0.95, 0.03, 0.02]),
                "size": sizes[item],
            }
            pl.DataFrame(cells).select(line).write_csv(file, include_header=False, quote_style="never")


def _time_build(log: Path, out: Path) -> tuple[float, float]:
    build = ["build", "geant", str(log), "--origin", "de1.de", "--cache", "1%", "--spread", "--holdout", "0.2"]
    return command(*build, "--out", out)[:2]


def measure() -> list[tuple[str, str, str]]:
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch) / "access.log"
        write_log(log, 1000)
        _time_build(log, Path(scratch) / "warm")  # compiles the kernels, which happens once per installation
        write_log(log, LINES)
        seconds, peak = _time_build(log, Path(scratch) / "scenario")
        rows = pl.scan_csv(Path(scratch) / "scenario" / "demand.csv").select(pl.len()).collect().item()
    work = f"`build` from {LINES:,} log lines, to {rows:,} demand rows and a hold-out trace"
    return [(work, "30 s, 2 GB", f"{seconds:.1f} s, {peak:.2f} GB")]
