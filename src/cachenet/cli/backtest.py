from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cachenet.cli import options as shared
from cachenet.cli.flags import given, with_flags
from cachenet.cli.policies import read_policies
from cachenet.cli.terminal import show, working
from cachenet.errors import InputError
from cachenet.io.backtests import save_backtest
from cachenet.io.scenarios import load_scenario
from cachenet.io.tables import write_table
from cachenet.operations.backtest import USUAL, backtest
from cachenet.report.text.backtest import backtest_summary

SETTINGS = {"": backtest}
POLICY_HELP = f"replan, static, hybrid, or any policy that simulate takes. Repeatable. Default: {', '.join(USUAL)}."


@with_flags(SETTINGS)
def command(
    scenario: shared.ScenarioFolder,
    trace: Annotated[
        Path | None, Option(help="A table of time, node, item and optional size. Default: the scenario's requests.")
    ] = None,
    policy: Annotated[list[str] | None, Option(help=POLICY_HELP)] = None,
    schedule: Annotated[Path | None, Option(help="Save what replan added and dropped, as CSV or Parquet.")] = None,
    out: Annotated[Path | None, Option(help="Save the result here, as JSON.")] = None,
    **flags: Any,
) -> None:
    """Each policy is warmed on the first part of the requests, and measured on the rest."""
    policies: list[Any] = [read_policies([text], {}, {})[0] if ".py" in text else text for text in policy or USUAL]
    _check_files(scenario, trace, schedule, out)
    if schedule and not any(str(choice).partition(":")[0].strip() == "replan" for choice in policies):
        raise InputError("--schedule saves what replan did; add --policy replan")
    with working("Reading the scenario") as progress:
        network = load_scenario(scenario, require_demand=False)
        result = backtest(network, policies, trace=trace, progress=progress, **given(flags, SETTINGS))
        if schedule and result.schedule is not None:
            write_table(result.schedule, schedule)
        if out:
            save_backtest(result, out)
    saved = " and ".join(str(path) for path in (out, schedule) if path)
    show(backtest_summary(result) + (f"\n\nSaved {saved}." if saved else ""))


def _check_files(scenario: Path, trace: Path | None, schedule: Path | None, out: Path | None) -> None:
    for path in (schedule, out):
        shared.check_out(path, scenario, trace)
    if out and out.suffix.lower() in (".csv", ".parquet", ".py", ".html"):
        raise InputError(f"{out}: a backtest is saved as JSON; try --out backtest.json")
    if schedule and schedule.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{schedule}: a schedule is saved as a table; try --schedule schedule.csv")
