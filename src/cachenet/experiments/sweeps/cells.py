"""A cell is one method or policy on one scenario, objective and seed. Finished cells are kept as JSON."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from cachenet.errors import InputError
from cachenet.experiments.sweeps.entries import Settings
from cachenet.io.files import read_result, write_result
from cachenet.version import __version__

# Either {"measures": {name: number}, "series": {name: [xs, ys]}}, or {"error": text}.
Outcome = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Cell:
    """All that decides a result, and nothing else: labels are not here, so renaming reruns nothing."""

    scenario: Settings
    path: str | None  # of the scenario's folder or topology file
    contents: str | None  # a digest of what is there
    objective: Settings
    method: Settings | None = None
    policy: Settings | None = None
    simulation: Settings = field(default_factory=dict)
    series: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)  # the paths of its `trace` and of its policy's `code`
    digests: dict[str, str] = field(default_factory=dict)  # of those
    backtest: Settings | None = None
    seed: int
    version: str = __version__

    @property
    def is_traced(self) -> bool:
        return self.policy is not None and bool(self.scenario.get("trace"))

    def record(self) -> Settings:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def identity(self) -> Settings:
        """Paths are left out, so that a project can move with its results. So is what only some cells have."""
        unused = {"files": True, "digests": not self.digests, "backtest": self.backtest is None}
        return {name: value for name, value in self.record().items() if not unused.get(name)} | {"path": None}

    @cached_property
    def key(self) -> str:
        text = json.dumps(self.identity, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Point:
    """A cell's place in the table. Several can share one cell."""

    names: Settings  # by column
    cell: Cell
    reference: Cell | None = None


def keep(folder: Path, cell: Cell, outcome: Outcome) -> None:
    write_result({"cell": cell.identity} | outcome, folder / f"{cell.key}.json")


def kept(folder: Path, cell: Cell) -> Outcome | None:
    """What an earlier run measured. A cell that failed, or whose file is damaged, counts as not yet run."""
    try:
        document = read_result(folder / f"{cell.key}.json")
        measures = {name: float(value) for name, value in document["measures"].items()}
        series = {
            name: [[float(x) for x, _ in zip(xs, ys, strict=True)], [None if y is None else float(y) for y in ys]]
            for name, (xs, ys) in document["series"].items()
        }
        is_this_cell = document["cell"] == cell.identity
    except (InputError, KeyError, TypeError, ValueError, AttributeError, OverflowError):
        return None
    return {"measures": measures, "series": series} if is_this_cell else None
