from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from cachenet.cli import options as shared
from cachenet.cli.flags import given, with_flags
from cachenet.cli.solve import Gap, TimeLimit, read_share
from cachenet.cli.terminal import INFEASIBLE, show, tell, working
from cachenet.errors import InfeasibleError, InputError
from cachenet.io.files import atomic_file, check_writable
from cachenet.io.plans import save_plan
from cachenet.io.scenarios import check_destination, load_scenario, save_scenario
from cachenet.objectives.catalog import OBJECTIVES, as_objective
from cachenet.operations.size import size
from cachenet.operations.sizing.result import Sizing
from cachenet.report.text.sizing import sizing_summary

FITTING = {name: kind for name, kind in OBJECTIVES.items() if not (kind.chooses_routes or kind.sets_rates)}
PLAN, FIGURE = "plan.json", "budget.png"


@with_flags(FITTING)
def command(
    scenario: shared.ScenarioFolder,
    out: Annotated[Path, Option(metavar="FOLDER", help=f"Gets the sized scenario, {PLAN} and the figure {FIGURE}.")],
    budget: Annotated[
        str | None, Option(metavar="SIZE", help="The most storage in all, such as 10TB. Default: the present total.")
    ] = None,
    price: Annotated[
        float | None, Option(help="What a unit of storage costs, in the objective's units. The total is then chosen.")
    ] = None,
    step: Annotated[str | None, Option(metavar="SIZE", help="Buy whole disks of this size, such as 2TB.")] = None,
    max_sites: Annotated[int | None, Option(help="At most this many nodes get a cache.")] = None,
    objective: Annotated[str, Option(help=f"One of {', '.join(FITTING)}.")] = "cost",
    compare: Annotated[bool, Option(help="Also try other shares and budgets, and test on held-out requests.")] = True,
    gap: Gap = "0.1%",
    time_limit: TimeLimit = None,
    seed: shared.Seed = 0,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace what the folder already holds.")] = False,
    **flags: Any,
) -> None:
    """The nodes table may give each node a min_cache, a max_cache and a storage_price."""
    goal = as_objective({"name": objective} | given(flags, FITTING))
    _check_folder(out, overwrite)
    terms: dict[str, Any] = {"budget": budget, "price": price, "step": step, "max_sites": max_sites}
    terms |= {"compare": compare, "gap": read_share(gap), "time_limit": time_limit, "seed": seed}
    with working("Reading the scenario") as progress:
        try:
            sizing = size(load_scenario(scenario), goal, progress=progress, **terms)
        except InfeasibleError as error:
            tell(f"Error: no feasible plan on these terms, so nothing is saved. {error}")
            raise typer.Exit(INFEASIBLE) from None
        progress("Saving")
        _save(sizing, out, overwrite)
    show(sizing_summary(sizing))
    figure = f", and the saving against the budget as {out / FIGURE}" if sizing.curve else ""
    show(f"\nSaved the scenario in {out}, its plan as {out / PLAN}{figure}.")


def _check_folder(out: Path, overwrite: bool) -> None:
    check_destination(out, overwrite)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, but a scenario is a folder")
    for path in (out / PLAN, out / FIGURE):
        if path.exists():
            if not overwrite:
                raise InputError(f"{path}: already exists; choose another folder, or allow it with --overwrite")
            check_writable(path)


def _save(sizing: Sizing, out: Path, overwrite: bool) -> None:
    save_scenario(sizing.scenario, out, overwrite=overwrite)
    save_plan(sizing.plan, out / PLAN)
    if sizing.curve is None:
        (out / FIGURE).unlink(missing_ok=True)  # an older one would mislead
        return
    from cachenet.report.figures.sizing import saving_by_budget

    figure: Any = saving_by_budget(sizing).figure
    with atomic_file(out / FIGURE) as scratch:
        figure.savefig(scratch, format="png", dpi=150)
