"""Run a grid of experiments from a file."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from cachenet.errors import InputError, check_choice, check_count, check_flag, check_function, note
from cachenet.experiments.sweeps.cells import keep, kept
from cachenet.experiments.sweeps.checks import check_points
from cachenet.experiments.sweeps.entries import at, check_text
from cachenet.experiments.sweeps.figures import Figure
from cachenet.experiments.sweeps.file import read_sweep
from cachenet.experiments.sweeps.table import tabulate
from cachenet.io.files import PathLike, check_writable
from cachenet.io.scenarios import FORMATS
from cachenet.io.tables import write_table
from cachenet.workers.cluster import run_on_cluster
from cachenet.workers.local import run_locally, usable_cores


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
    progress: Callable[[str], None] | None = None,
) -> pl.DataFrame:
    """Run the grids of a sweep file, and return the table of means and 95% intervals over seeds.

    `file` is a TOML file, or a paper: `adaptive`, `fair`, `kelly`, `counting` or `routing`. `quick` runs its quick
    size. The folder `out` gets the table, as `csv` or `parquet`, and each finished cell; cells already there do not
    run again. A cell that fails is counted in the table's `failed` column, with its `error`.

    Cells run on `workers` processes (by default one for each core), or on the Dask scheduler at the address
    `scheduler`, which must be on a trusted network. `progress` is called with a short text as each cell ends.
    """
    done = run_sweep(file, out, quick, workers, scheduler, format, progress)
    if done.errors:
        note(f"{len(done.errors):,} of {done.cells:,} cells failed, the first with: {done.errors[0]}")
    return done.table


def run_sweep(
    file: PathLike, out: PathLike, quick: bool, workers: int | None, scheduler: str | None, format: str,
    progress: Callable[[str], None] | None,
) -> Swept:  # fmt: skip
    _check_arguments(Path(out), quick, workers, scheduler, format)
    check_function("progress", progress)
    described, store = read_sweep(file, quick), Path(out) / "cells"
    cells = {point.cell.key: point.cell for point in described.points}
    outcomes = {key: outcome for key, cell in cells.items() if (outcome := kept(store, cell)) is not None}
    reused, waiting = len(outcomes), [cell for key, cell in cells.items() if key not in outcomes]
    if waiting:
        with at(described.name):
            check_points([point for point in described.points if point.cell.key not in outcomes])
        pool = run_on_cluster(waiting, scheduler) if scheduler else run_locally(waiting, workers or usable_cores())
        with closing(pool):
            for cell, outcome in pool:
                keep(store, cell, outcome)
                outcomes[cell.key] = outcome
                if progress:
                    progress(f"{len(outcomes):,} of {len(cells):,} cells")
    table, series = tabulate(described.points, outcomes)
    frames = {"results": table} | ({"series": series} if series.height else {})
    files = [Path(out) / f"{name}.{format}" for name in frames]
    for frame, path in zip(frames.values(), files, strict=True):
        write_table(frame, path)
    errors = [outcomes[key]["error"] for key in cells if "error" in outcomes[key]]
    return Swept(
        table=table, series=series, figures=described.figures, files=files,
        cells=len(cells), reused=reused, errors=errors,
    )  # fmt: skip


def _check_arguments(out: Path, quick: bool, workers: int | None, scheduler: str | None, format: str) -> None:
    check_flag("quick", quick)
    check_choice("format", format, FORMATS)
    if workers is not None:
        check_count("workers", workers, 1, 4096)
    if scheduler is not None:
        check_text("scheduler", scheduler)
        if workers is not None:
            raise InputError("workers counts local processes, but a scheduler has its own; give one of the two")
    if not out.is_dir() and (out.exists() or out.suffix.lower().removeprefix(".") in FORMATS):
        raise InputError(f"{out}: give a folder, not a file; it gets the table as results.{format}, and the cells")
    check_writable(out / f"results.{format}")
    check_writable(out / "cells" / "cell.json")
