"""Arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import cachenet

if TYPE_CHECKING:
    from cachenet.model.scenario import Scenario

ScenarioFolder = Annotated[Path, Argument(metavar="SCENARIO", help="A folder with nodes, links, items and demand.")]
Seed = Annotated[int, Option(help="One seed gives one result.")]
ChunkSize = Annotated[
    str | None, Option(metavar="SIZE", help="Split items into chunks of this size, such as 4 or 2MB.")
]
AnyScenario = Annotated[bool, Option("--any-scenario", help="Accept a plan that was made for another scenario.")]

# An objective's parameters. Each is None unless given, so that the objective's own default applies.
ObjectiveName = Annotated[str | None, Option("--objective", help="cost (default), fair, queue, counting or routing.")]
CostPer = Annotated[str | None, Option(help="[cost, fair, routing] Pay link costs per size (default) or per request.")]
RequestCost = Annotated[
    float | None, Option(help="[cost, fair, routing] A request message pays this many times a link's cost. Default 0.")
]
Alpha = Annotated[float | None, Option(help="[fair] 0 is efficient, 1 (default) proportional, large is max-min.")]
Epsilon = Annotated[float | None, Option(help="[fair] Added to each gain when alpha >= 1. Default 1.")]
Fairness = Annotated[str | None, Option(help="[fair] The parties: request (default), item or user.")]
Randomized = Annotated[
    bool | None, Option("--randomized/--no-randomized", help="[fair] Let caches hold items part of the time.")
]
QueueKind = Annotated[
    str | None, Option("--queue", help="[queue] mm1 (default), mmk or md1. [counting] mm1c (default) or mminf.")
]
Servers = Annotated[int | None, Option(help="[queue] The k of mmk.")]
Metric = Annotated[str | None, Option(help="[queue] size (default), delay, link-delay, wait-probability or load.")]
QueuesAt = Annotated[str | None, Option(help="[queue, counting] links (default), nodes or both.")]
Moment = Annotated[int | None, Option(help="[counting] The moment of the queue size. Default 2.")]
Merge = Annotated[str | None, Option(help="[counting] Merge responses per request (default) or per item.")]
MinRate = Annotated[float | None, Option(help="[counting] The least service rate of a queue. Default 0.1.")]
MaxPaths = Annotated[int | None, Option(help="[routing] Candidate paths for rows that give none.")]
Stretch = Annotated[float | None, Option(help="[routing] Candidates cost at most this many times the cheapest.")]
Whole = Annotated[bool | None, Option("--whole/--no-whole", help="[routing] Caches hold whole items only.")]

PARAMETERS = (
    *("cost_per", "request_cost", "alpha", "epsilon", "fairness", "randomized", "queue", "servers", "metric"),
    *("queues_at", "moment", "merge", "min_rate", "max_paths", "stretch", "whole"),
)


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
    from cachenet.units import quantity

    scenario = cachenet.load_scenario(folder)
    if chunk_size is None:
        return scenario
    return cachenet.split_into_chunks(scenario, quantity(chunk_size, "size", "--chunk-size"))
