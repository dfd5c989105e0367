import ast
import subprocess
import sys
from pathlib import Path

import cachenet

SOURCE = Path(cachenet.__file__).parent
LAYERS = [
    *(
        "version",
        "errors",
        "parameters",
        "units",
        "text",
        "markup",
        "arrays",
        "kernel_cache",
        "kernels",
        "model",
        "objectives",
        "solvers",
    ),
    *("simulation", "io", "workers", "scenarios", "operations", "experiments", "report", "figures", "cli", "__main__"),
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
