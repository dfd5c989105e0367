"""A scenario on disk: a folder of four tables, and perhaps a record and requests."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from cachenet.arrays import Floats, owners
from cachenet.errors import InputError, check_choice, check_kind, quote
from cachenet.io.files import PathLike, as_path, atomic_folder
from cachenet.io.provenance import load_provenance, provenance_files, write_provenance
from cachenet.io.streams import in_threads
from cachenet.io.tables import read_table, write_table
from cachenet.model.assemble import COLUMNS, assemble, nodes_of
from cachenet.model.paths import spell_paths
from cachenet.model.scenario import Nodes, Scenario
from cachenet.model.table import Table

FORMATS = ("csv", "parquet")


def load_scenario(folder: PathLike, *, require_demand: bool = True) -> Scenario:
    """Read a scenario from its folder.

    Parameters
    ----------
    folder
        Holds the tables `nodes`, `links`, `items` and `demand`, each as .csv or .parquet.
    require_demand
        If false, the demand table may be missing, as for replaying a trace.

    Returns
    -------
    Scenario
        With the units and the requests that the folder records, if any.

    Raises
    ------
    InputError
        If a table is missing or cannot be used. The message names the file, the row and the cause.
    """
    folder = as_path(folder, "folder")
    if not folder.is_dir():
        state = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder}: {state}; a scenario is a folder with nodes, links, items and demand tables")
    scenario = assemble(*(_read(folder, name, required=require_demand or name != "demand") for name in COLUMNS))
    return replace(scenario, provenance=load_provenance(folder))


def load_nodes(folder: Path) -> Nodes:
    return nodes_of(_read(folder, "nodes", required=True))


def save_scenario(scenario: Scenario, folder: PathLike, *, format: str = "csv", overwrite: bool = False) -> None:
    """Write a scenario's four tables, with its record and its requests if it has them.

    Parameters
    ----------
    scenario
        What to save.
    folder
        Made if it is missing. Files in it that are no part of a scenario stay as they are.
    format
        `csv` or `parquet`, for the tables. Requests are always Parquet.
    overwrite
        Whether to replace a scenario that is already there, its record and requests included.

    Raises
    ------
    InputError
        If the folder holds a scenario and `overwrite` is false, or if it cannot be written.
    """
    check_kind("scenario", scenario, Scenario)
    check_choice("format", format, FORMATS)
    check_destination(folder, overwrite)
    replace_scenario(scenario, Path(folder), format)


def replace_scenario(
    scenario: Scenario,
    folder: Path,
    format: str,
    extras: Mapping[str, Callable[[Path], None]] | None = None,
    inputs: Sequence[Path] = (),
) -> Scenario:
    """Save over what is there, but for old requests among the `inputs`. Return the scenario as it is saved.

    `extras` has the writers of further tables, by name.
    """
    extras = extras or {}
    read = {path.resolve() for path in inputs}
    old = [path for name in (*COLUMNS, *extras) for path in _files(folder, name)]
    old += [path for path in provenance_files(folder, untouched=True) if path.resolve() not in read]
    with atomic_folder(folder, old) as scratch:
        writers = {name: partial(write_table, frame) for name, frame in scenario_frames(scenario).items()} | {**extras}
        list(in_threads(lambda name: writers[name](scratch / f"{name}.{format}"), writers))
        requests = write_provenance(scenario.provenance, scratch, folder, old)
    if requests is None:
        return scenario
    return replace(scenario, provenance=replace(scenario.provenance, requests=folder.absolute() / requests))


def check_destination(folder: PathLike, overwrite: bool) -> None:
    """Refuse to replace a scenario's tables, unless that is allowed."""
    existing = [path for name in COLUMNS for path in _files(as_path(folder, "folder"), name)]
    if existing and not overwrite:
        raise InputError(f"{existing[0]}: already exists; choose another folder, or allow it with --overwrite")


def scenario_files(folder: PathLike) -> list[Path]:
    return [path for name in COLUMNS for path in _files(Path(folder), name)] + provenance_files(Path(folder))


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
            "cache": plain_numbers(nodes.cache),
            "service_rate": _optional(nodes.service_rate),
            "latitude": _optional(nodes.latitude),
            "longitude": _optional(nodes.longitude),
            "min_cache": _optional(nodes.min_cache),
            "max_cache": _optional(nodes.max_cache),
            "storage_price": _optional(nodes.storage_price),
        },
        "links": {
            "source": node_name[links.source],
            "target": node_name[links.target],
            "cost": plain_numbers(links.cost),
            "bandwidth": _optional(links.bandwidth),
        },
        "items": {
            "item": item_name[served],
            "server": node_name[items.server],
            "size": plain_numbers(items.size[served]),
            "content": pl.Series(items.content_name)[items.content[served]] if is_chunked else None,
        },
        "demand": {
            "node": node_name[demand.node],
            "item": item_name[demand.item],
            "rate": plain_numbers(demand.rate),
            "path": _path_column(scenario),
            "request": pl.Series(demand.request) if demand.request.max(initial=-1) + 1 < len(demand) else None,
        },
    }
    return {
        name: pl.DataFrame({header: cells for header, cells in columns.items() if cells is not None})
        for name, columns in tables.items()
    }


def plain_numbers(values: Floats) -> pl.Series:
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
