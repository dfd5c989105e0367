"""Whole commands on large scenarios, from CSV without paths to a saved plan."""

import re
import tempfile
from pathlib import Path

from harness import command, flags, settings

OBJECTIVES = {
    "`fair` per request": {"objective": "fair"},
    "`fair` per user": {"objective": "fair", "fairness": "user"},
    "`queue`": {"objective": "queue"},
    "`counting`": {"objective": "counting", "min_rate": 0.01},
}


def _solve(folder, values):
    seconds, memory, output = command("solve", folder, "--out", folder / "plan.json", *flags(values))
    return f"{seconds:.1f} s, {memory:.2f} GB, gap {re.search(r'gap ([0-9.]+%)', output)[1]}"


def _generate(folder, values):
    command("generate", "watts-strogatz", "--out", folder, "--overwrite", *flags(values))


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _generate(folder, settings(100_000))
        for values in ({}, *OBJECTIVES.values()):  # compile first
            _solve(folder, values | {"gap": 0.01})
        _generate(folder, settings(1_000_000))
        yield "`cost`, 1 million rows", "12 s, 1.5 GB", _solve(folder, {})
        for name, values in OBJECTIVES.items():
            yield f"{name}, 1 million rows", "gap 1% within 60 s", _solve(folder, values | {"gap": 0.01})
        _generate(folder, settings(10_000_000))
        yield "`cost`, 10 million rows", "150 s, 8 GB", _solve(folder, {})
        _generate(folder, settings(100_000) | {"nodes": 20_000, "items": 2_000, "cache": 1})
        yield "`cost`, 20,000 nodes, 100,000 rows", "no table of all pairs (3.2 GB)", _solve(folder, {"gap": 0.01})
