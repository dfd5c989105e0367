"""Scenarios drawn from a seed, on a synthetic graph or a real topology."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec

import networkx as nx
import numpy as np
import polars as pl

from cachenet.arrays import Floats
from cachenet.errors import InputError, check_choice, check_count, check_flag, note
from cachenet.io.files import PathLike, as_path
from cachenet.io.provenance import temporary_requests
from cachenet.io.scenarios import FORMATS, check_destination, replace_scenario
from cachenet.io.tables import write_table
from cachenet.io.topologies import load_topology
from cachenet.model.candidates import with_candidates
from cachenet.model.cheapest import cheapest_paths
from cachenet.model.from_python import scenario_from_tables
from cachenet.model.placement import Placement
from cachenet.model.scenario import Provenance, Scenario
from cachenet.model.usage import measure_usage
from cachenet.parameters import parameters_of
from cachenet.scenarios.drift import drifting_requests
from cachenet.scenarios.graphs import FAMILIES, synthetic_graph
from cachenet.scenarios.recipes import MOST_ROWS, Recipe, Span, has_unit, make_recipe, span_of
from cachenet.scenarios.routing_bandwidth import with_loose_bandwidth
from cachenet.scenarios.routing_examples import EXAMPLES, routing_example

Arguments = ParamSpec("Arguments")


def _takes(recipe: Callable[Arguments, Recipe]) -> Callable[[Callable[..., Scenario]], Callable[Arguments, Scenario]]:
    """Show type checkers and `help` the recipe's fields as a function's arguments."""

    def declare(function: Callable[..., Scenario]) -> Callable[..., Scenario]:
        listed = "\n".join(f"{name}\n    {declared.help}" for name, declared in parameters_of(recipe).items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**settings", listed)
        function.__signature__ = inspect.signature(recipe).replace(return_annotation="Scenario")  # type: ignore[attr-defined]
        return function

    return declare


@_takes(Recipe)
def generate(
    topology: PathLike, *, out: PathLike | None = None, format: str = "csv", overwrite: bool = False, **settings: Any
) -> Scenario:
    """Draw a scenario from a seed, on a synthetic graph or a real topology.

    Where a setting takes a range, give one number, a pair, or the text `"low:high"`; values are drawn evenly from it.

    Parameters
    ----------
    topology : str or path
        A graph family (`"grid-2d"`), a topohub backbone (`"geant"`), a topology file, or a small instance of the
        routing paper: `"routing-ex1"`, `"routing-ex2"`, `"routing-abilene1"` or `"routing-abilene2"`.
    **settings
    out : path, optional
        Also save the scenario in this folder, with its trace if it has one.
    format : {"csv", "parquet"}
        Of the tables in `out`.
    overwrite : bool
        Replace tables that are already in `out`.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> generate("geant", items=500, rows=2000, cache=10, rate=(1, 2))
    <Scenario: 22 nodes, 36 links, 500 items, 2,000 demand rows>
    """
    if not isinstance(topology, str | os.PathLike):
        raise InputError("topology must be a name or a file; for a NetworkX graph, use scenario_from_graph")
    if out is not None:
        check_choice("format", format, FORMATS)
        check_flag("overwrite", overwrite)
        check_destination(as_path(out, "out"), overwrite)
    scenario = draw_scenario(topology, settings)
    return scenario if out is None else replace_scenario(scenario, Path(out), format)


def draw_scenario(topology: PathLike, settings: dict[str, Any]) -> Scenario:
    """The scenario for some declared settings. Its requests, if they drift, wait in a temporary file."""
    rest = dict(settings)
    paper = rest.pop("paper", None)
    if topology in EXAMPLES:
        check_count("seed", rest.pop("seed", 0), 0)
        if paper not in (None, "routing"):
            raise InputError(f"{topology} is a fixed instance of the routing paper, so paper cannot be {paper!r}")
        return routing_example(os.fspath(topology), rest)
    recipe = make_recipe(topology, paper, rest)
    # A stream for each part, so that changing one setting leaves the other parts as they were.
    graph_rng, node_rng, link_rng, item_rng, demand_rng, bandwidth_rng = np.random.default_rng(recipe.seed).spawn(6)
    graph = _graph(os.fspath(topology), recipe, graph_rng)
    nodes = _nodes(graph, recipe, node_rng)
    items = _items(nodes["node"], recipe, item_rng)
    sites = _sites(graph, nodes, recipe, demand_rng)
    units = {"size": "bytes"} if has_unit(recipe.size) else {}
    if recipe.drift is None:
        demand, trace = _steady_demand(sites, items, recipe, demand_rng), None
    else:
        requests = drifting_requests(sites, items, recipe, demand_rng)
        demand = requests.group_by("node", "item").agg(rate=pl.len() / recipe.duration).sort("node", "item")
        units["time"] = "seconds"
        write_table(requests, trace := temporary_requests())
    scenario = _with_paths(scenario_from_tables(nodes, _links(graph, recipe, link_rng), items, demand), recipe)
    if recipe.looseness is not None:
        scenario = with_loose_bandwidth(scenario, recipe.looseness, bandwidth_rng)
    elif recipe.bandwidth == "kelly":
        scenario = _with_kelly_bandwidth(scenario, bandwidth_rng)
    return replace(scenario, provenance=Provenance(units=units, requests=trace))


def _is_measure(link_cost: Span | None) -> bool:
    return link_cost is None or (isinstance(link_cost, str) and not link_cost.lstrip("-.")[:1].isdigit())


def _graph(topology: str, recipe: Recipe, rng: np.random.Generator) -> Any:
    measure: Any = recipe.link_cost if _is_measure(recipe.link_cost) else "hops"
    if topology in FAMILIES:
        if measure not in (None, "hops"):
            raise InputError(f"a {topology} graph has no {measure}; give link_cost as a number or a range LOW:HIGH")
        return synthetic_graph(topology, recipe.nodes, rng).to_directed()
    if topology == "dtelekom" and not os.path.exists(topology):
        raise InputError(
            "the papers' dtelekom graph (68 nodes, 273 links) is not in topohub; give the path of a topology file"
        )
    if recipe.nodes is not None:
        raise InputError(f"nodes sets the size of a graph family, but {topology} has its own")
    graph = load_topology(topology, measure)
    largest = max(nx.weakly_connected_components(graph), key=len)
    if len(largest) < len(graph):
        note(f"{topology} is not connected: its largest part, {len(largest)} of {len(graph)} nodes, is used")
        graph.remove_nodes_from(set(graph) - largest)
    return graph


def _draw(name: str, span: Span, count: int, rng: np.random.Generator, *, whole: bool = False) -> Floats:
    low, high = span_of(name, span)
    if whole and low.is_integer() and high.is_integer():
        return np.minimum(np.floor(rng.uniform(low, high + 1, count)), high)
    return rng.uniform(low, high, count)


def _nodes(graph: Any, recipe: Recipe, rng: np.random.Generator) -> pl.DataFrame:
    cache = _draw("cache", recipe.cache, len(graph), rng, whole=True)
    columns = {"node": pl.Series(list(graph), dtype=pl.String), "cache": cache}
    for key in ("latitude", "longitude"):
        columns[key] = pl.Series([value for _, value in graph.nodes(data=key)], dtype=pl.Float64)
    if recipe.service_rate is not None:
        columns["service_rate"] = _draw("service_rate", recipe.service_rate, len(graph), rng)
    return pl.DataFrame(columns)


def _links(graph: Any, recipe: Recipe, rng: np.random.Generator) -> pl.DataFrame:
    rows = [(u, v, data.get("cost", 1.0), data.get("bandwidth")) for u, v, data in graph.edges(data=True)]
    schema = {"source": pl.String, "target": pl.String, "cost": pl.Float64, "bandwidth": pl.Float64}
    frame = pl.DataFrame(rows, schema=schema, orient="row")
    pairs: dict[frozenset[str], int] = {}
    pair = [pairs.setdefault(frozenset(row[:2]), len(pairs)) for row in rows]  # both directions share a draw
    if recipe.link_cost is not None and not _is_measure(recipe.link_cost):
        frame = frame.with_columns(cost=_draw("link_cost", recipe.link_cost, len(pairs), rng)[pair])
    if recipe.bandwidth is not None and recipe.bandwidth != "kelly":
        frame = frame.with_columns(bandwidth=_draw("bandwidth", recipe.bandwidth, len(pairs), rng)[pair])
    return frame


def _items(nodes: pl.Series, recipe: Recipe, rng: np.random.Generator) -> pl.DataFrame:
    """A row for each item and server, by item."""
    names = "i" + pl.Series(np.arange(recipe.items)).cast(pl.String)
    check_count("servers", recipe.servers, 1, len(nodes))
    if recipe.servers == 1:
        server = rng.integers(len(nodes), size=len(names))
    else:
        server = np.concatenate([rng.choice(len(nodes), recipe.servers, replace=False) for _ in range(len(names))])
    item = np.repeat(np.arange(len(names)), recipe.servers)
    size = _draw("size", recipe.size, len(names), rng, whole=True)
    return pl.DataFrame({"item": names[item], "server": nodes[server], "size": size[item]})


def _sites(graph: Any, nodes: pl.DataFrame, recipe: Recipe, rng: np.random.Generator) -> pl.DataFrame:
    """The nodes that make requests, each with its `share`: as the topology's traffic matrix says, or equal."""
    weight = np.array([total or 0.0 for _, total in graph.nodes(data="demand")])
    if recipe.paper is not None or not weight.any():
        weight = np.ones(len(graph))
    sites = np.flatnonzero(weight)
    if recipe.requesters is not None and recipe.requesters < len(sites):
        sites = np.sort(rng.choice(sites, recipe.requesters, replace=False))
    if (recipe.rows is None or recipe.drift is not None) and len(sites) * recipe.items > MOST_ROWS:
        cure = "set rows" if recipe.drift is None else "set fewer of either"
        raise InputError(f"{len(sites):,} requesters x {recipe.items:,} items is too many rows; {cure}")
    return nodes[sites].with_columns(share=weight[sites] / weight[sites].sum())


def _steady_demand(sites: pl.DataFrame, items: pl.DataFrame, recipe: Recipe, rng: np.random.Generator) -> pl.DataFrame:
    share = sites["share"].to_numpy()
    popularity = np.arange(1, recipe.items + 1, dtype=np.float64) ** -recipe.zipf
    popularity /= popularity.sum()
    if recipe.rows is None:
        rate = np.outer(share, popularity).ravel() * len(sites) * recipe.items
        rate *= _draw("rate", recipe.rate, len(rate), rng)
        site, item = np.divmod(np.arange(len(rate)), recipe.items)
    else:
        item = rng.choice(recipe.items, recipe.rows, p=popularity)
        if recipe.cover:
            item[: recipe.items] = np.arange(min(recipe.items, recipe.rows))
        site, rate = rng.choice(len(sites), recipe.rows, p=share), _draw("rate", recipe.rate, recipe.rows, rng)
    demand = pl.DataFrame({"node": sites["node"][site], "item": items["item"][item * recipe.servers], "rate": rate})
    if not recipe.local:
        demand = demand.join(
            items, left_on=("item", "node"), right_on=("item", "server"), how="anti", maintain_order="left"
        )
    return demand.with_columns(pl.col("rate") * np.arange(1.0, demand.height + 1) ** -recipe.rate_zipf)


def _with_paths(scenario: Scenario, recipe: Recipe) -> Scenario:
    if recipe.paths == 0:
        return scenario
    measured, demand = scenario, scenario.demand
    if recipe.fewest_hops:
        unit_links = replace(scenario.links, cost=np.ones(len(scenario.links)))
        hop_start, link, _ = cheapest_paths(len(scenario.nodes), unit_links, scenario.items, demand.node, demand.item)
        measured = replace(scenario, links=unit_links, paths=replace(scenario.paths, hop_start=hop_start, link=link))
    paths = with_candidates(measured, recipe.paths, recipe.stretch).paths if recipe.paths > 1 else measured.paths
    return replace(scenario, paths=replace(paths, given=np.ones(len(demand), np.bool_)))


def _with_kelly_bandwidth(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The busiest links, and 70% of the others, get 1.05 times the highest flow; the rest get 200 times."""
    flow = measure_usage(scenario, Placement.from_names(scenario, {}), None).link_flow
    highest = flow.max(initial=0.0) or 1.0
    is_slow = (flow == highest) | (rng.random(len(flow)) < 0.7)
    return replace(scenario, links=replace(scenario.links, bandwidth=np.where(is_slow, 1.05, 200.0) * highest))
