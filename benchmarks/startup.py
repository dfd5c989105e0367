"""How long the command takes before it is useful."""

import statistics
import tempfile
from pathlib import Path

from harness import command


def measure():
    yield "`cachenet --help`", "0.3 s", f"{statistics.median(command('--help')[0] for _ in range(5)):.2f} s"
    with tempfile.TemporaryDirectory() as scratch:
        folder, kernels = Path(scratch) / "geant", str(Path(scratch) / "kernels")
        command("generate", "geant", "--out", folder)
        seconds, _, output = command("solve", folder, NUMBA_CACHE_DIR=kernels)
        assert "happens once" in output
        yield "The first `solve` after installing", "30 s", f"{seconds:.1f} s"
        warm = statistics.median(command("solve", folder, NUMBA_CACHE_DIR=kernels)[0] for _ in range(3))
        yield "A warm `solve` of the GEANT demo", "3 s", f"{warm:.1f} s"
