import ast
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import cachenet

HELPERS = """
from cachenet.kernels import step
FACTOR = {factor}
UNUSED = {unused}
@step
def shifted(x):
    return x + {shift}
"""
PROGRAM = """
from cachenet.kernels import kernel
from helpers import FACTOR, shifted
@kernel
def scaled(x):
    return FACTOR * x
@kernel
def moved(x):
    return shifted(x)
print(scaled(10), moved(10), *(sum(made.stats.cache_misses.values()) for made in (scaled, moved)))
"""


def test_an_edit_compiles_only_the_kernels_that_depend_on_it_and_damage_is_mended(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(**numbers):
        (tmp_path / "helpers.py").write_text(HELPERS.format(**numbers))
        return subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment, text=True).strip()

    assert run(factor=2, shift=1, unused=0) == "20 11 1 1"
    assert run(factor=3, shift=1, unused=1) == "30 11 1 0"
    assert run(factor=3, shift=5, unused=1) == "30 15 0 1"
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:200])
    assert run(factor=3, shift=5, unused=1) == "30 15 1 1"
    assert run(factor=3, shift=5, unused=1) == "30 15 0 0"


@pytest.mark.parametrize("has_user_cache", [True, False])
def test_processes_that_start_together_work_on_an_install_that_cannot_be_written(tmp_path, has_user_cache):
    # A file in the place of each cache folder blocks writing even for root, whom permissions would not stop.
    install = shutil.copytree(
        Path(cachenet.__file__).parent, tmp_path / "cachenet", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [install, *(path for path in install.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").mkdir() if has_user_cache else (tmp_path / "home").touch()
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    program = (
        "import cachenet, numpy; from cachenet.kernels import group_by; "
        f"assert cachenet.__file__.startswith({str(install)!r}); print(group_by(numpy.array([1, 0, 1]), 2)[1])"
    )
    options = {"cwd": tmp_path, "env": environment | {"HOME": str(tmp_path / "home")}, "stdout": subprocess.PIPE}
    processes = [subprocess.Popen([sys.executable, "-c", program], **options) for _ in range(3)]
    assert [process.communicate()[0].strip() for process in processes] == [b"[1 0 2]"] * 3
    assert bool(list(tmp_path.rglob("*.nbc"))) == has_user_cache


def test_no_two_records_share_a_name_and_fields():
    """Numba takes one for the other, and then needs a millisecond for each call."""
    records = Counter(
        (node.name, *(field.target.id for field in node.body if isinstance(field, ast.AnnAssign)))
        for file in Path(cachenet.__file__).parent.rglob("*.py")
        for node in ast.parse(file.read_bytes()).body
        if isinstance(node, ast.ClassDef) and "NamedTuple" in map(ast.unparse, node.bases)
    )
    assert records and [record for record, count in records.items() if count > 1] == []
