"""Read a sweep file into the points of its grids, and its figures."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cachenet.errors import InputError, near_match, quote
from cachenet.experiments.sweeps.cells import Point
from cachenet.experiments.sweeps.entries import Settings, at, check_keys, check_size, check_text, named
from cachenet.experiments.sweeps.figures import Figure, read_figure
from cachenet.experiments.sweeps.grids import GRID_KEYS, LISTS, grid_points
from cachenet.experiments.sweeps.sources import Sources
from cachenet.io.files import PathLike, as_path

PAPERS = Path(__file__).parents[1] / "papers"
MOST_BYTES = 10_000_000


@dataclass(frozen=True)
class SweepFile:
    name: str  # as the user gave it
    points: list[Point]
    figures: list[Figure]


def read_sweep(file: PathLike, quick: bool, allow_code: Sequence[Path] = ()) -> SweepFile:
    as_path(file, "file")
    path = _locate(os.fspath(file))
    with at(os.fspath(file)):
        document = _parse(path)
        check_keys(document, (*GRID_KEYS, "quick", "grid", "figure"))
        _check_quick(document)
        sources = Sources(path.parent, allow_code)
        points: list[Point] = []
        for name, grid in (_by_name(document, "grid") or {"main": {}}).items():
            with at(f"grid {quote(name)}" if "grid" in document else "the grid"):
                check_keys(grid, ("name", *GRID_KEYS, "quick"))
                _check_quick(grid)
                merged = _merged([document, grid, *(one.get("quick", {}) for one in (document, grid) if quick)])
                changes = {kind: merged.get(kind, {}) for kind in LISTS}
                changes["policy"] = changes["method"] | changes["policy"]  # for the methods within policies
                points += grid_points(name, merged, changes, sources)
                check_size(len(points))
        figures = []
        for name, figure in _by_name(document, "figure").items():
            with at(f"figure {quote(name)}"):
                figures.append(read_figure(figure, points, quick=quick))
    return SweepFile(os.fspath(file), points, figures)


def _locate(name: str) -> Path:
    papers = {path.stem: path for path in sorted(PAPERS.glob("*.toml"))}
    if os.path.isfile(name):
        return Path(name)
    if name in papers:
        return papers[name]
    fault = "is a folder" if os.path.isdir(name) else f"there is no such file{near_match(name, papers)}"
    raise InputError(f"{name}: {fault}; give a sweep file, or one of the papers: {', '.join(papers)}")


def _parse(path: Path) -> Settings:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"is larger than the limit of {MOST_BYTES:,} bytes")
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def _by_name(document: Settings, key: str) -> dict[str, Settings]:
    tables: dict[str, Settings] = {}
    written = document.get(key, [])
    if not isinstance(written, list) or not all(isinstance(table, dict) for table in written):
        raise InputError(f"write each {key} under a heading [[{key}]]")
    for number, table in enumerate(written, 1):
        with at(f"{key} {number}"):
            check_text("name", table.get("name"))
            if table["name"] in tables:
                raise InputError(f"another {key} has the name {quote(table['name'])}")
        tables[table["name"]] = table
    return tables


def _check_quick(table: Settings) -> None:
    with at("quick"):
        quick = table.get("quick", {})
        check_keys(quick, (*GRID_KEYS, *LISTS))
        for kind in quick.keys() & LISTS.keys():
            if not isinstance(quick[kind], dict):
                raise InputError(f"{kind} must be a table of settings to replace (did you mean {LISTS[kind]!r}?)")


def _merged(layers: list[Settings]) -> Settings:
    """Later layers replace the lists of earlier ones, and add to their tables of settings."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            is_added = key in ("simulation", "backtest", *LISTS) and isinstance(value, dict)
            merged[key] = named(merged.get(key, {})) | value if is_added else value
    return merged
