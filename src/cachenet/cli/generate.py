from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import cachenet
from cachenet.cli import options as shared
from cachenet.cli.terminal import show, working

TOPOLOGY_HELP = (
    "A topohub backbone (geant, abilene, topozoo/Cogentco, ...), a topology file, or a family: cycle, lollipop, "
    "grid-2d, balanced-tree, balanced-tree-4, hypercube, expander, erdos-renyi, regular, watts-strogatz, "
    "small-world, barabasi-albert, star, path. Or a small instance of the routing paper: routing-ex1, routing-ex2, "
    "routing-abilene1, routing-abilene2."
)


def _span(text: str) -> Any:
    return Option(metavar="X|LOW:HIGH", help=text)


def command(
    context: typer.Context,
    topology: Annotated[str, Argument(metavar="TOPOLOGY", help=TOPOLOGY_HELP)],
    out: Annotated[Path, Option(help="The folder to write.")],
    paper: Annotated[
        str | None, Option(help="Start from a paper's settings: adaptive, fair, kelly, counting or routing.")
    ] = None,
    seed: shared.Seed = 0,
    nodes: Annotated[int | None, Option(help="The size of a family's graph.")] = None,
    items: Annotated[int | None, Option(help="The size of the catalog. Default 1000.")] = None,
    rows: Annotated[int | None, Option(help="Draw this many demand rows. Default: all nodes and items.")] = None,
    requesters: Annotated[int | None, Option(help="How many nodes make requests. Default: all.")] = None,
    zipf: Annotated[float | None, Option(help="The exponent of item popularity; 0 is uniform. Default 0.8.")] = None,
    cover: Annotated[bool | None, Option("--cover/--no-cover", help="Request each item once before drawing.")] = None,
    local: Annotated[
        bool | None, Option("--local/--no-local", help="Keep rows that ask at their item's own server. Default: keep.")
    ] = None,
    cache: Annotated[str | None, _span("Cache sizes. Default 20.")] = None,
    rate: Annotated[str | None, _span("Request rates. Default 1.")] = None,
    rate_zipf: Annotated[float | None, Option(help="Divide the n-th row's rate by n to this power. Default 0.")] = None,
    size: Annotated[str | None, _span("Item sizes. Default 1.")] = None,
    servers: Annotated[int | None, Option(help="Servers of each item. Default 1.")] = None,
    link_cost: Annotated[str | None, _span("Link costs, or hops, distance, delay or an attribute.")] = None,
    bandwidth: Annotated[str | None, _span("Link bandwidths, or kelly for that paper's slow and fast links.")] = None,
    looseness: Annotated[
        float | None, Option(help="Set bandwidths to this many times the flows of random caching and routing.")
    ] = None,
    service_rate: Annotated[str | None, _span("Service rates of nodes.")] = None,
    fewest_hops: Annotated[
        bool | None, Option("--fewest-hops/--cheapest", help="Which path a row follows. Default: cheapest.")
    ] = None,
    paths: Annotated[int | None, Option(help="The most paths written for a row; 0 writes none. Default 1.")] = None,
    stretch: Annotated[
        float | None, Option(help="A row's paths are at most this many times as long as its first. Default 4.")
    ] = None,
    format: Annotated[str, Option(help="csv or parquet.")] = "csv",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace tables that are already there.")] = False,
) -> None:
    from cachenet.io.scenarios import check_destination
    from cachenet.scenarios.recipes import Recipe

    check_destination(out, overwrite)
    settings = shared.given(context.params, tuple(field.name for field in fields(Recipe)))
    with working("Generating"):
        scenario = cachenet.generate(topology, paper=paper, seed=seed, **settings)
        cachenet.save_scenario(scenario, out, format=format, overwrite=overwrite)
    show(f"Wrote {out}: {scenario.describe()}.\nNext: cachenet solve {out}")
