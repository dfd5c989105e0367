from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import cachenet
from cachenet.cli import options as shared
from cachenet.cli.terminal import INFEASIBLE, show, working


def command(
    context: typer.Context,
    scenario: shared.ScenarioFolder,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A plan, or a table of node, item and optional share.")],
    objective: Annotated[str | None, Option(help="Score under this objective instead of the plan's own.")] = None,
    out: Annotated[Path | None, Option(help="Save the plan with its new figures here.")] = None,
    any_scenario: shared.AnyScenario = False,
    chunk_size: shared.ChunkSize = None,
    cost_per: shared.CostPer = None,
    request_cost: shared.RequestCost = None,
    alpha: shared.Alpha = None,
    epsilon: shared.Epsilon = None,
    fairness: shared.Fairness = None,
    randomized: shared.Randomized = None,
    queue: shared.QueueKind = None,
    servers: shared.Servers = None,
    metric: shared.Metric = None,
    queues_at: shared.QueuesAt = None,
    moment: shared.Moment = None,
    merge: shared.Merge = None,
    min_rate: shared.MinRate = None,
    max_paths: shared.MaxPaths = None,
    stretch: shared.Stretch = None,
    whole: shared.Whole = None,
) -> None:
    shared.check_out(out, scenario, plan)
    with working("Scoring"):
        network = shared.load_in_chunks(scenario, chunk_size)
        saved = cachenet.load_plan(plan, network, any_scenario=any_scenario)
        # Flags change the plan's own objective, unless they name another.
        start = saved.objective if objective in (None, saved.objective["name"]) else {"name": objective}
        scored = cachenet.evaluate(network, saved, start | shared.given(context.params, shared.PARAMETERS))
        if out is not None:
            cachenet.save_plan(scored, out)
        text = cachenet.summary(scored)
    show(text)
    if not scored.feasible:
        raise typer.Exit(INFEASIBLE)
