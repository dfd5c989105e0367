"""Arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from cachenet.model.scenario import Scenario

ScenarioFolder = Annotated[Path, Argument(metavar="SCENARIO", help="A folder with nodes, links, items and demand.")]
Seed = Annotated[int, Option(help="One seed gives one result.")]
ChunkSize = Annotated[
    str | None, Option(metavar="SIZE", help="Split items into chunks of this size, such as 4 or 2MB.")
]
AnyScenario = Annotated[bool, Option("--any-scenario", help="Accept a plan that was made for another scenario.")]


def given(values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named options that the user gave."""
    return {name: values[name] for name in names if values[name] is not None}


def check_out(out: Path | None, scenario: Path, *inputs: Path | None) -> None:
    """Refuse, before any work, to write where that is impossible or would destroy an input."""
    from cachenet.io.files import check_spares
    from cachenet.io.scenarios import scenario_files

    if out is not None:
        check_spares(out, (*scenario_files(scenario), *inputs))


def load_in_chunks(folder: Path, chunk_size: str | None) -> Scenario:
    from cachenet.io.scenarios import load_scenario
    from cachenet.model.chunks import split_into_chunks
    from cachenet.units import quantity

    scenario = load_scenario(folder)
    if chunk_size is None:
        return scenario
    return split_into_chunks(scenario, quantity(chunk_size, "size", "--chunk-size"))
