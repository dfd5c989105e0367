import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cachenet

SOURCE = Path(cachenet.__file__).parent
LAYERS = [
    *("errors", "arrays", "kernels", "model", "objectives", "solvers", "simulation"),
    *("io", "experiments", "report", "figures", "cli", "__main__"),
]


def imported_layers(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file}: a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, *rest in (name.split(".") for name in names):
            if package == "cachenet" and rest != ["__version__"]:
                # The public names reach every layer but the command.
                yield rest[0] if rest and rest[0] in LAYERS else "figures"


def test_imports_point_up():
    for file in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        own = file.relative_to(SOURCE).parts[0].removesuffix(".py")
        for layer in imported_layers(file):
            assert LAYERS.index(layer) <= LAYERS.index(own), f"{file} imports {layer}"
            assert (own, layer) != ("simulation", "solvers"), file


def test_the_public_names_are_few_documented_and_visible_to_type_checkers():
    reference = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    imports = [node for node in ast.walk(ast.parse((SOURCE / "__init__.py").read_text())) if hasattr(node, "module")]
    assert {alias.name for node in imports if "cachenet" in node.module for alias in node.names} == {*cachenet.__all__}
    assert len(cachenet.__all__) <= 33
    for name in cachenet.__all__:
        assert not getattr(cachenet, name).__doc__.startswith(f"{name}("), name  # a dataclass makes one up
        assert f"`{name}`" in reference, name


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cachenet", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "solve" in done.stdout
    assert not loaded & {"numpy", "numba", "polars", "scipy", "matplotlib", "networkx"}


@pytest.mark.parametrize("has_user_cache", [True, False])
def test_processes_that_start_together_work_on_an_install_that_cannot_be_written(tmp_path, has_user_cache):
    # A file in the place of each cache folder blocks writing even for root, whom permissions would not stop.
    install = shutil.copytree(SOURCE, tmp_path / "cachenet", ignore=shutil.ignore_patterns("__pycache__"))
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
    assert bool(list(tmp_path.rglob("*.nbi"))) == has_user_cache
