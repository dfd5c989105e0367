"""Run a grid of experiments from a file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl

from cachenet.errors import InputError, check_choice, check_flag, check_function, note
from cachenet.experiments.sweeps.cells import keep, kept
from cachenet.experiments.sweeps.checks import check_points
from cachenet.experiments.sweeps.entries import at
from cachenet.experiments.sweeps.figures import Figure
from cachenet.experiments.sweeps.file import read_sweep
from cachenet.experiments.sweeps.table import tabulate
from cachenet.experiments.sweeps.work import run_cell
from cachenet.io.files import PathLike, as_path, check_writable
from cachenet.io.scenarios import FORMATS
from cachenet.io.tables import write_table
from cachenet.workers.pool import check_pool, run_tasks


class Options(NamedTuple):
    quick: bool = False
    workers: int | None = None
    scheduler: str | None = None
    format: str = "csv"
    allow_code: PathLike | Sequence[PathLike] = ()


@dataclass(frozen=True, kw_only=True)
class Swept:
    table: pl.DataFrame
    series: pl.DataFrame
    figures: list[Figure]
    files: list[Path]
    cells: int
    reused: int
    errors: list[str]  # one for each failed cell


def sweep(
    file: PathLike,
    out: PathLike,
    *,
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    format: str = "csv",
    allow_code: PathLike | Sequence[PathLike] = (),
    progress: Callable[[str], None] | None = None,
) -> pl.DataFrame:
    """Run the grids of a sweep file, and return the table of means and 95% intervals over seeds.

    Parameters
    ----------
    file : path
        A TOML file, or a paper: `adaptive`, `fair`, `kelly`, `counting` or `routing`.
    out : path
        The folder for the table and for each finished cell. Cells already there do not run again.
    quick : bool
        Run the file's quick size.
    workers : int, optional
        How many local processes to use; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use instead. It must be on a trusted network.
    format : {"csv", "parquet"}
        Of the saved table.
    allow_code : path or list of paths
        The Python files whose policies the sweep may run. A sweep file that names any other is refused.
    progress : callable, optional
        Called with a short text as each cell ends.

    Returns
    -------
    polars.DataFrame
        A cell that fails is counted in the column `failed`, with its `error`.
    """
    done = run_sweep(file, out, Options(quick, workers, scheduler, format, allow_code), progress)
    if done.errors:
        note(f"{len(done.errors):,} of {done.cells:,} cells failed, the first with: {done.errors[0]}")
    return done.table


def run_sweep(file: PathLike, out: PathLike, options: Options, progress: Callable[[str], None] | None = None) -> Swept:
    _check_arguments(as_path(out, "out"), options)
    check_function("progress", progress)
    code = options.allow_code if isinstance(options.allow_code, list | tuple) else [options.allow_code]
    described = read_sweep(file, options.quick, [as_path(path, "allow_code") for path in code])
    store = Path(out) / "cells"
    cells = {point.cell.key: point.cell for point in described.points}
    outcomes = {key: outcome for key, cell in cells.items() if (outcome := kept(store, cell)) is not None}
    reused, waiting = len(outcomes), [cell for key, cell in cells.items() if key not in outcomes]
    if waiting:
        with at(described.name):
            check_points([point for point in described.points if point.cell.key not in outcomes])
        tasks = [cell.record() for cell in waiting]
        with closing(run_tasks(run_cell, tasks, workers=options.workers, scheduler=options.scheduler)) as pool:
            for done in pool:
                cell = waiting[done.number]
                outcomes[cell.key] = done.result if done.error is None else {"error": done.error}
                keep(store, cell, outcomes[cell.key])
                if progress:
                    progress(f"{len(outcomes):,} of {len(cells):,} cells")
    table, series = tabulate(described.points, outcomes)
    frames = {"results": table} | ({"series": series} if series.height else {})
    files = [Path(out) / f"{name}.{options.format}" for name in frames]
    for frame, path in zip(frames.values(), files, strict=True):
        write_table(frame, path)
    errors = [outcomes[key]["error"] for key in cells if "error" in outcomes[key]]
    return Swept(
        table=table,
        series=series,
        figures=described.figures,
        files=files,
        cells=len(cells),
        reused=reused,
        errors=errors,
    )


def _check_arguments(out: Path, options: Options) -> None:
    quick, workers, scheduler, format, _ = options
    check_flag("quick", quick)
    check_choice("format", format, FORMATS)
    check_pool(workers, scheduler)
    if not out.is_dir() and (out.exists() or out.suffix.lower().removeprefix(".") in FORMATS):
        raise InputError(f"{out}: give a folder, not a file; it gets the table as results.{format}, and the cells")
    check_writable(out / f"results.{format}")
    check_writable(out / "cells" / "cell.json")
