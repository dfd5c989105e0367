from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from cachenet.cli.terminal import show, tell, working

FILE_HELP = "A sweep file in TOML, or a paper: adaptive, fair, kelly, counting or routing."
FAILED_CELLS, INTERRUPTED = 1, 130


def command(
    file: Annotated[str, Argument(metavar="FILE", help=FILE_HELP)],
    out: Annotated[
        Path | None, Option(help="The folder for the table, figures and finished cells. Default: NAME-results.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run the file's quick size.")] = False,
    workers: Annotated[int | None, Option(help="How many local processes to use. Default: one for each core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler. It must be on a trusted network.")
    ] = None,
    format: Annotated[str, Option(help="csv or parquet.")] = "csv",
    allow_code: Annotated[
        list[Path] | None,
        Option(metavar="FILE.py", help="Let the sweep run the policies in this file. Can be repeated."),
    ] = None,
) -> None:
    from cachenet.experiments.sweep import Options, run_sweep

    out = out or Path(f"{Path(file).stem}-results")
    try:
        with working("Checking the sweep") as progress:
            done = run_sweep(file, out, Options(quick, workers, scheduler, format, allow_code or ()), progress)
            files = list(done.files)
            if done.figures:
                from cachenet.report.figures.sweeps import write_figures

                progress("Drawing")
                files += write_figures(done.figures, done.table, done.series, out / "figures")
    except KeyboardInterrupt:
        tell(f"Stopped. Finished cells are kept in {out}; the same command goes on from there.")
        raise typer.Exit(INTERRUPTED) from None
    ran = done.cells - done.reused - len(done.errors)
    show(f"Cells: {ran:,} run, {done.reused:,} kept from before, {len(done.errors):,} failed.")
    show("\n".join(f"Wrote {path}" for path in files))
    if done.errors:
        causes = list(dict.fromkeys(done.errors))
        tell("Error: some cells failed; see the table's error column. The same command tries them again.")
        tell("\n".join(f"  {done.errors.count(cause):,} with: {cause}" for cause in causes[:5]))
        raise typer.Exit(FAILED_CELLS)
