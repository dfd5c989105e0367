"""A scenario on disk: a folder of four tables."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl

from cachenet.arrays import Floats, owners
from cachenet.errors import InputError, check_choice, check_kind, quote
from cachenet.io.files import PathLike, atomic_folder
from cachenet.io.tables import read_table, write_table
from cachenet.model.assemble import COLUMNS, assemble
from cachenet.model.paths import spell_paths
from cachenet.model.scenario import Scenario
from cachenet.model.table import Table

FORMATS = ("csv", "parquet")


def load_scenario(folder: PathLike, *, require_demand: bool = True) -> Scenario:
    """Read a folder with the tables `nodes`, `links`, `items` and `demand`, each as .csv or .parquet.

    With `require_demand=False` the demand table may be missing, as for replaying a trace.
    """
    folder = Path(folder)
    if not folder.is_dir():
        state = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder}: {state}; a scenario is a folder with nodes, links, items and demand tables")
    return assemble(*(_read(folder, name, required=require_demand or name != "demand") for name in COLUMNS))


def save_scenario(scenario: Scenario, folder: PathLike, *, format: str = "csv", overwrite: bool = False) -> None:
    """Write a scenario's four tables, as `csv` or `parquet`. Tables already there are replaced only if `overwrite`."""
    check_kind("scenario", scenario, Scenario)
    check_choice("format", format, FORMATS)
    existing = check_destination(folder, overwrite)
    with atomic_folder(folder) as scratch:
        for name, frame in scenario_frames(scenario).items():
            write_table(frame, scratch / f"{name}.{format}")
    for path in existing:
        if path.suffix != f".{format}":
            path.unlink()


def check_destination(folder: PathLike, overwrite: bool) -> list[Path]:
    """Return the tables that saving a scenario here would replace, if that is allowed."""
    existing = scenario_files(folder)
    if existing and not overwrite:
        raise InputError(f"{existing[0]}: already exists; choose another folder, or allow it with --overwrite")
    return existing


def scenario_files(folder: PathLike) -> list[Path]:
    return [path for name in COLUMNS for path in _files(Path(folder), name)]


def _files(folder: Path, name: str) -> list[Path]:
    return [path for suffix in FORMATS if (path := folder / f"{name}.{suffix}").exists()]


def _read(folder: Path, name: str, required: bool) -> Table:
    files = _files(folder, name)
    if len(files) > 1:
        raise InputError(f"{folder}: has both {name}.csv and {name}.parquet; remove one")
    if files:
        return read_table(files[0], COLUMNS[name][0])
    if required:
        raise InputError(f"{folder}: has no {name}.csv or {name}.parquet")
    return Table(name, pl.DataFrame(), np.empty(0, np.int64))


def scenario_frames(scenario: Scenario) -> dict[str, pl.DataFrame]:
    """The four tables, without the optional columns that say nothing."""
    nodes, links, items, demand = scenario.nodes, scenario.links, scenario.items, scenario.demand
    node_name, item_name = pl.Series(nodes.name, dtype=pl.String), pl.Series(items.name, dtype=pl.String)
    served = owners(items.server_start)
    is_chunked = items.content_name != items.name
    tables = {
        "nodes": {
            "node": node_name,
            "cache": _plain(nodes.cache),
            "service_rate": _optional(nodes.service_rate),
            "latitude": _optional(nodes.latitude),
            "longitude": _optional(nodes.longitude),
        },
        "links": {
            "source": node_name[links.source],
            "target": node_name[links.target],
            "cost": _plain(links.cost),
            "bandwidth": _optional(links.bandwidth),
        },
        "items": {
            "item": item_name[served],
            "server": node_name[items.server],
            "size": _plain(items.size[served]),
            "content": pl.Series(items.content_name)[items.content[served]] if is_chunked else None,
        },
        "demand": {
            "node": node_name[demand.node],
            "item": item_name[demand.item],
            "rate": _plain(demand.rate),
            "path": _path_column(scenario),
            "request": pl.Series(demand.request) if demand.request.max(initial=-1) + 1 < len(demand) else None,
        },
    }
    return {
        name: pl.DataFrame({header: cells for header, cells in columns.items() if cells is not None})
        for name, columns in tables.items()
    }


def _plain(values: Floats) -> pl.Series:
    """Whole numbers are written without a decimal point."""
    is_whole = bool((values == np.rint(values)).all() and (np.abs(values) < 2**53).all())
    return pl.Series(values.astype(np.int64) if is_whole else values)


def _optional(values: Floats) -> pl.Series | None:
    known = np.isfinite(values)
    return pl.Series(np.where(known, values, np.nan), nan_to_null=True) if known.any() else None


def _path_column(scenario: Scenario) -> pl.Series | None:
    given = scenario.paths.given
    if not given.any():
        return None
    for name in scenario.nodes.name:
        if ">" in name or "|" in name:
            raise InputError(f"paths cannot be written, because the node name {quote(name)} holds '>' or '|'")
    spelled = spell_paths(scenario.nodes, scenario.links, scenario.demand, scenario.paths)
    return spelled.scatter(np.flatnonzero(~given), None)
