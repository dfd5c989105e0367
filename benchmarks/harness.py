"""What the solver benchmarks share: their scenarios, and the cost of a whole command."""

import os
import subprocess
import sys
import time

# Small-world graphs, Zipf 0.8 popularity, and rates and link costs drawn at random. Paths are left to be found.
SHAPES = {
    100_000: {"nodes": 200, "items": 5_000, "cache": 50},
    1_000_000: {"nodes": 500, "items": 50_000, "cache": 500},
    10_000_000: {"nodes": 500, "items": 50_000, "cache": 500},
}


def settings(rows):
    return SHAPES[rows] | {"rows": rows, "rate": "1:2", "link_cost": "1:10", "bandwidth": rows / 8, "paths": 0}


def flags(values):
    return [word for key, value in values.items() for word in ("--" + key.replace("_", "-"), value)]


def command(*arguments, **environment):
    """Run cachenet in a process of its own. Return its seconds, its peak memory in GB, and what it printed."""
    started = time.perf_counter()
    words = [sys.executable, "-m", "cachenet", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": os.environ | environment}
    with subprocess.Popen(words, **options) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(output)
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output
