from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cachenet.cli import options as shared
from cachenet.cli.terminal import show, working
from cachenet.errors import InputError


def command(
    scenario: shared.ScenarioFolder,
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", help="Plans, runs and a backtest, in any order."),
    ] = None,
    plan: Annotated[list[Path] | None, Option(help="A plan, or a table of node and item. Repeatable.")] = None,
    runs: Annotated[list[Path] | None, Option(help="What simulate or backtest saved. Repeatable.")] = None,
    out: Annotated[Path, Option(help="The page to write.")] = Path("report.html"),
    solve: Annotated[
        bool, Option("--solve/--no-solve", help="Run a few quick solves, as for the saving against cache size.")
    ] = True,
    any_scenario: shared.AnyScenario = False,
) -> None:
    from cachenet.io.backtests import load_backtest
    from cachenet.io.plans import load_plan
    from cachenet.io.runs import load_runs
    from cachenet.io.scenarios import load_scenario
    from cachenet.report.findings import check_run
    from cachenet.report.page.write import write_report

    shared.check_out(out, scenario, *(files or ()), *(plan or ()), *(runs or ()))
    if out.suffix.lower() in (".json", ".csv", ".parquet", ".pdf", ".png", ".svg"):
        raise InputError(f"{out}: the report is an HTML page; try --out report.html")
    found = {"plan": list(plan or ()), "runs": [], "backtest": []}
    with working("Reading the scenario") as progress:
        for path in files or ():
            found[_kind(path)].append(path)
        for path in runs or ():
            found["backtest" if _kind(path) == "backtest" else "runs"].append(path)
        if len(set(found["backtest"])) > 1:
            raise InputError(f"a report shows one backtest, but {found['backtest'][-1]} is a second one")
        tested = load_backtest(found["backtest"][0]) if found["backtest"] else None
        network = load_scenario(scenario, require_demand=False)
        plans = {
            name: load_plan(path, network, any_scenario=any_scenario) for name, path in _by_name(found["plan"]).items()
        }
        played = []
        for path in dict.fromkeys(found["runs"]):
            for run in load_runs(path):
                check_run(network, plans.values(), run, str(path))
                played.append(run)
        progress("Drawing the report")
        title = scenario.resolve().name
        answer = write_report(network, out, plans=plans, runs=played, backtest=tested, title=title, solve=solve)
    show(f"{answer}\n\nSaved {out}.")


def _kind(path: Path) -> str:
    from cachenet.io.files import read_result
    from cachenet.io.plans import TABLE_SUFFIXES

    if path.suffix.lower() in TABLE_SUFFIXES:
        return "plan"
    document = read_result(path)
    if "runs" not in document and "placement" not in document:
        raise InputError(f"{path}: is neither a plan nor runs: it has no placement and no list named runs")
    return "plan" if "placement" in document else "backtest" if "ceiling" in document else "runs"


def _by_name(paths: list[Path]) -> dict[str, Path]:
    """Files go by their names, or by their whole paths if two names are alike."""
    are_distinct = len({path.name for path in paths}) == len(set(paths))
    return {path.name if are_distinct else str(path): path for path in paths}
