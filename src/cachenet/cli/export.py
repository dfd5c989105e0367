from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from cachenet.cli import options as shared
from cachenet.cli.terminal import show, working

TO_HELP = "nginx, for a file to include and an example server; or urls, for plain lists."
PREVIOUS_HELP = "The plan in force. It adds lists of what to fetch and to purge."
NODES_SHOWN = 20


def command(
    scenario: shared.ScenarioFolder,
    plan: Annotated[Path, Argument(metavar="PLAN", help="A plan, or a table of node and item.")],
    to: Annotated[str, Option(help=TO_HELP)],
    out: Annotated[Path, Option(help="The folder to write. Each file in it is replaced whole.")],
    previous: Annotated[Path | None, Option(metavar="PLAN", help=PREVIOUS_HELP)] = None,
    any_scenario: shared.AnyScenario = False,
) -> None:
    from cachenet.io.plans import load_plan
    from cachenet.io.scenarios import load_scenario
    from cachenet.operations.export import export
    from cachenet.text import columns

    with working("Exporting"):
        network, target = load_scenario(scenario), cast(Any, to)
        chosen = load_plan(plan, network, any_scenario=any_scenario)
        nodes = export(network, chosen, to=target, out=out, previous=previous)
    spell = network.units.size
    rows = [
        [stem, f"{keep:,}", spell(size), *(f"{count:,}" for count in changes)]
        for _, stem, keep, size, *changes in nodes.sort("size", descending=True, maintain_order=True).iter_rows()
    ]
    show("\n".join(columns([["NODE", *nodes.columns[2:]], *rows[:NODES_SHOWN]])))
    if rows[NODES_SHOWN:]:
        show(f"  and {len(rows) - NODES_SHOWN:,} more")
    files = ["conf", "example", "prune.sh"] if to == "nginx" else ["keep.txt"]
    files += ["fetch.txt", "purge.txt"] if previous else []
    show(f"Wrote {out}, with {', '.join(f'NODE.{suffix}' for suffix in files)} for each node.")
    if to == "nginx":
        show("Next, at each node: include NODE.conf as NODE.example does, reload nginx, and run NODE.prune.sh.")
