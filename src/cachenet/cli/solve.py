from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from cachenet.cli import options as shared
from cachenet.cli.flags import given, with_flags
from cachenet.cli.objective_flags import ObjectiveName
from cachenet.cli.terminal import INFEASIBLE, show, tell, working
from cachenet.errors import InfeasibleError, InputError
from cachenet.io.plans import load_plan, save_plan
from cachenet.io.previous import load_contents
from cachenet.objectives.catalog import OBJECTIVES, as_objective
from cachenet.operations.solve import solve
from cachenet.report.text.summary import summary
from cachenet.solvers.methods import METHODS

METHOD_FLAGS = {method.name: method.run for method in METHODS}
Gap = Annotated[str, Option(metavar="SHARE", help="Stop at this proven gap: 0.001 or 0.1%.")]
TimeLimit = Annotated[float | None, Option(help="Stop searching after this many seconds.")]


@with_flags(OBJECTIVES | METHOD_FLAGS)
def command(
    scenario: shared.ScenarioFolder,
    objective: ObjectiveName = None,
    method: Annotated[str, Option(help=f"One of {', '.join(METHOD_FLAGS)}.")] = "default",
    gap: Gap = "0.1%",
    time_limit: TimeLimit = None,
    seed: shared.Seed = 0,
    out: Annotated[Path | None, Option(help="Save the plan here, and its placement as NAME.placement.csv.")] = None,
    keep: Annotated[Path | None, Option(help="A plan, or a table of node and item, that must be kept.")] = None,
    previous: Annotated[
        Path | None, Option(metavar="PLAN", help="Start from this plan, and count what new copies cost to fetch.")
    ] = None,
    horizon: Annotated[
        str | None, Option(metavar="TIME", help="With --previous: how long the new plan will stand, such as 1d.")
    ] = None,
    max_change: Annotated[
        str | None, Option(metavar="SIZE", help="With --previous: add at most this much in all, such as 50GB.")
    ] = None,
    chunk_size: shared.ChunkSize = None,
    **flags: Any,
) -> None:
    goal = as_objective({"name": objective or "cost"} | given(flags, OBJECTIVES))
    files = [] if out is None else _files(out)
    for path in files:
        shared.check_out(path, scenario, keep, previous)
    with working("Reading the scenario") as progress:
        network = shared.load_in_chunks(scenario, chunk_size)
        kept = None if keep is None else load_plan(keep, network, any_scenario=True)
        before = None if previous is None else load_contents(previous, network.chunk_size)
        progress("Solving")
        try:
            plan = solve(
                network,
                goal,
                method=method,
                gap=read_share(gap),
                time_limit=time_limit,
                seed=seed,
                keep=kept,
                previous=before,
                horizon=horizon,
                max_change=max_change,
                progress=progress,
                **given(flags, METHOD_FLAGS),
            )
        except InfeasibleError as error:
            plan = error.plan
        for path in files:
            save_plan(plan, path)
        text = summary(plan)
    show(text)
    if not plan.feasible:
        saved = f"The closest plan is saved in {out}, marked as not feasible." if out else "--out saves the closest."
        tell(f"\nError: no feasible plan. {saved}")
        raise typer.Exit(INFEASIBLE)
    show(f"\nSaved {' and '.join(map(str, files))}." if files else "\nTo save the plan, add --out plan.json.")


def _files(out: Path) -> list[Path]:
    if out.suffix.lower() in (".csv", ".parquet"):
        raise InputError(f"{out}: a plan is saved as JSON, with its placement table beside it; try --out plan.json")
    return [out, out.with_suffix(".placement.csv")] if out.is_file() or not out.exists() else [out]


def read_share(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--gap must be a share such as 0.001 or 0.1%, not {text!r}") from None
