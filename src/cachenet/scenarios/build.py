"""Make a scenario from a topology and access logs."""

from __future__ import annotations

import glob
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import polars as pl

from cachenet.arrays import Floats, pair_keys
from cachenet.errors import InputError, check_choice, check_count, check_number, note, quote
from cachenet.io.files import PathLike, as_path, check_writable
from cachenet.io.logs.fields import check_columns
from cachenet.io.logs.requests import Requests, Rules, describe_skipped, gather_requests
from cachenet.io.logs.sites import NOWHERE, NodeNames, SiteTable
from cachenet.io.provenance import describe_file, temporary_requests
from cachenet.io.scenarios import FORMATS, check_destination, replace_scenario
from cachenet.io.tables import write_table
from cachenet.io.topologies import survey_topology
from cachenet.io.topologies.repair import keep_nodes, repair
from cachenet.model.from_python import scenario_from_graph
from cachenet.model.scenario import Provenance, Scenario
from cachenet.units import quantity, split_unit

Logs = PathLike | Iterable[PathLike | tuple[str, PathLike]] | Mapping[str, PathLike | Iterable[PathLike]]
Size = float | str
OTHER_NODES = "*"


def build(
    topology: PathLike,
    logs: Logs,
    *,
    origin: str | Sequence[str],
    cache: Size | Mapping[str, Size],
    cost: str | None = None,
    sites: PathLike | Mapping[str, str] | None = None,
    spread: bool = False,
    columns: Mapping[str, str] | None = None,
    status: int | Sequence[int] = 200,
    ignore_query: bool = False,
    ignore_sizes: bool = False,
    holdout: float = 0.0,
    seed: int = 0,
    out: PathLike | None = None,
    format: str = "csv",
    overwrite: bool = False,
) -> Scenario:
    """Make a scenario from a topology and access logs, in bytes and seconds.

    The scenario keeps all its requests, for `backtest`. Repairs and skipped lines are reported as warnings.

    Parameters
    ----------
    topology
        A file, or a topohub name such as `geant`.
    logs
        A file, a folder, a pattern or a list of them; or a dict of them by the node at which they were written.
    origin
        The node, or the nodes, that serve every item.
    cache
        A number, a size (`"500GB"`) or a share of the catalog (`"5%"`); or a dict of them by node, with `"*"` for
        the other nodes.
    cost
        `hops`, `distance`, `delay` or a link attribute. By default, the best that the topology has.
    sites
        A table of site and node, or a dict, in which to look up each request's site field or else its client.
    spread
        Deal the clients out over the nodes, at random.
    columns
        The logs' fields by role, as in `{"item": "asset"}`.
    status
        The HTTP statuses of the GETs that count.
    ignore_query
        Cut the query strings off the URLs.
    ignore_sizes
        Give every item the size 1.
    holdout
        The share of the requests, the latest, to keep out of the demand and save in `out` as the table `trace`.
    seed
        For `spread`.
    out
        The folder in which to save the scenario.
    format
        `csv` or `parquet`, for the saved tables.
    overwrite
        Whether to replace a scenario that is already in `out`.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If an input cannot be used. Nothing is written then.
    """
    inputs = [("topology", as_path(topology, "topology"))]
    if sites is not None and not isinstance(sites, Mapping):
        inputs.append(("sites", as_path(sites, "sites")))
    check_number("holdout", holdout, 0, 1)
    check_count("seed", seed, 0)
    check_choice("format", format, FORMATS)
    statuses = _listed(status, "status")
    for code in statuses:
        check_count("status", code, 100, 599)
    if spread and sites is not None:
        raise InputError("sites and spread both say where requests are made; give one")
    _check_out(out, holdout, overwrite)

    graph = repair(survey_topology(topology), cost)
    nodes = NodeNames(graph)
    origins = list(dict.fromkeys(nodes.names[nodes.require(name, "origin")] for name in _listed(origin, "origin")))
    caches = _cache_sizes(cache, nodes)
    served = set(origins).union(*(nx.descendants(graph, name) for name in origins))
    keep_nodes(graph, served, "what an origin can reach")
    askers = served.difference(origins) or served
    rules = Rules(
        nodes,
        reachable=np.array([name in served for name in nodes.names]),
        spread=[node for node, name in enumerate(nodes.names) if spread and name in askers],
        sites=None if sites is None else SiteTable(sites, nodes),
        columns=check_columns(columns),
        statuses=statuses,
        ignore_query=ignore_query,
        ignore_sizes=ignore_sizes,
        seed=seed,
    )
    files = _log_files(logs, nodes)
    inputs += [("log", path) for path, _ in files]
    requests = gather_requests(files, rules)
    if requests.skipped:
        note(f"used {len(requests.time):,} requests, and {describe_skipped(requests.skipped)}")

    planned = len(requests.time) - round(holdout * len(requests.time))
    if holdout and not 0 < planned < len(requests.time):
        purpose = "test" if planned else "plan"
        raise InputError(f"a holdout of {holdout:g} leaves none of the {len(requests.time):,} requests to {purpose} on")
    node_name = pl.Series(nodes.names, dtype=pl.String)
    scenario = _scenario(graph, origins, caches, requests, _demand(requests, planned, node_name))
    options = {
        "topology": Path(topology).name if os.path.exists(topology) else str(topology),
        "origin": origins,
        "cost": cost,
        "spread": bool(spread),
        "columns": rules.columns,
        "status": list(map(int, statuses)),
        "ignore_query": bool(ignore_query),
        "ignore_sizes": bool(ignore_sizes),
        "holdout": float(holdout),
        "seed": int(seed),
        "item_names": _naming(requests.item_name),
    }
    units = ({} if requests.item_size is None else {"size": "bytes"}) | (
        {"time": "seconds"} if requests.has_times else {}
    )
    read = [{"role": role, **describe_file(path)} for role, path in inputs if path.is_file()]
    write_table(_all_requests(requests, node_name), saved := temporary_requests())
    scenario = replace(scenario, provenance=Provenance(units=units, options=options, files=read, requests=saved))
    if out is None:
        return scenario
    extras = {"trace": partial(write_table, _trace(requests, planned, node_name))} if holdout else {}
    return replace_scenario(scenario, Path(out), format, extras, [path for _, path in inputs])


def _naming(items: pl.Series) -> str:
    """What all the items' names are."""
    forms = {"path": "^/", "url": "^[A-Za-z]+://", "host_and_path": r"^(?:[\w.-]+|\[[0-9A-Fa-f:]+\])(?::[0-9]+)?/"}
    return next((name for name, form in forms.items() if items.str.contains(form).all()), "other")


def _all_requests(requests: Requests, node_name: pl.Series) -> pl.DataFrame:
    frame = pl.DataFrame(
        {"time": requests.time, "node": node_name[requests.node], "item": requests.item_name[requests.item]}
    )
    if requests.item_size is None:
        return frame
    size = pl.Series("size", requests.size, nan_to_null=True)
    return frame.with_columns(size.cast(pl.Int64) if ((size % 1 == 0) & (size < 2**53)).all() else size)


def _listed(value: Any, name: str) -> list[Any]:
    if hasattr(value, "columns") or hasattr(value, "read"):  # a data frame, or an open file
        raise InputError(f"{name} cannot be a {type(value).__name__}" + "; give paths" * name.startswith("logs"))
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is empty; give at least one")
    return values


def _log_files(logs: Logs, nodes: NodeNames) -> list[tuple[Path, int]]:
    """Each file, with the node that it was given for."""
    if isinstance(logs, Mapping):
        logs = [(node, entry) for node, entries in logs.items() for entry in _listed(entries, f"logs[{node!r}]")]
    files: dict[Path, tuple[Path, int]] = {}
    for entry in _listed(logs, "logs"):
        name, place = entry if isinstance(entry, tuple) and len(entry) == 2 else (None, entry)
        if not isinstance(place, str | os.PathLike):
            raise InputError(f"logs must be files, or a dict of files by node, not {quote(entry)}")
        node = NOWHERE if name is None else nodes.require(name, str(place))
        for path in _files_at(Path(place)):
            if path.resolve() in files:
                raise InputError(f"{path}: is given twice, which would count its requests twice")
            files[path.resolve()] = path, node
    return list(files.values())


def _files_at(place: Path) -> list[Path]:
    if os.path.isdir(place):
        inside = (path for path in place.rglob("*") if path.is_file())
        found = [path for path in inside if not any(part.startswith(".") for part in path.relative_to(place).parts)]
    else:
        found = [place] if os.path.exists(place) else list(map(Path, glob.glob(str(place))))
    if not found:
        raise InputError(f"{place}: {'holds no files' if os.path.isdir(place) else 'no such file'}")
    return sorted(found)


def _cache_sizes(cache: Size | Mapping[str, Size], nodes: NodeNames) -> dict[str, tuple[float, str]]:
    """By node, or for the other nodes: an amount, and whether it is a `share`, `bytes` or a bare `number`."""
    sizes = {}
    for name, size in (cache if isinstance(cache, Mapping) else {OTHER_NODES: cache}).items():
        node = name if name == OTHER_NODES else nodes.names[nodes.require(name, "cache")]
        parts = split_unit(size)
        if parts and parts[1] == "%":
            check_number("a cache's percentage of the catalog", parts[0], 0, 100)
            sizes[node] = parts[0] / 100, "share"
        else:
            sizes[node] = quantity(size, "size", "the cache"), "bytes" if parts and parts[1] else "number"
    return sizes


def _cache_size(amount: float, kind: str, sizes: Floats, in_bytes: bool) -> float:
    if kind == "bytes" and not in_bytes:
        raise InputError("the items have no sizes, so give the cache as a number of items or a share such as 5%")
    size = math.floor(round(amount * sizes.sum(), 6)) if kind == "share" else amount
    if amount and size < np.median(sizes):
        hint = "; a bare number is in bytes, unless --ignore-sizes is given" if in_bytes and kind == "number" else ""
        note(f"a cache of {size:g} is smaller than most items{hint}")
    return size


def _scenario(
    graph: nx.DiGraph,
    origins: list[str],
    caches: dict[str, tuple[float, str]],
    requests: Requests,
    demand: pl.DataFrame,
) -> Scenario:
    in_bytes = requests.item_size is not None
    sizes = np.ones(len(requests.item_name)) if requests.item_size is None else requests.item_size
    if not in_bytes and [link.pop("bandwidth") for *_, link in graph.edges(data=True) if "bandwidth" in link]:
        note("the links' bandwidths are left out, because the items have no sizes in bytes")
    size_of = {given: _cache_size(*given, sizes, in_bytes) for given in dict.fromkeys(caches.values())}
    cache = {node: size_of[given] for node in graph if (given := caches.get(node, caches.get(OTHER_NODES)))}
    catalog = pl.DataFrame({"item": requests.item_name, "size": sizes})
    items = pl.concat(catalog.with_columns(server=pl.lit(origin)) for origin in origins)
    return scenario_from_graph(graph, items, demand, cache=cache)


def _demand(requests: Requests, planned: int, node_name: pl.Series) -> pl.DataFrame:
    """The rate of each pair among the first `planned` requests."""
    pairs, counts = np.unique(pair_keys(requests.item[:planned], requests.node[:planned]), return_counts=True)
    seconds = requests.time[planned - 1] - requests.time[0]
    if seconds < 1e-9:
        note("the requests all have the same time, so they are taken to span one second")
        seconds = 1.0
    return pl.DataFrame(
        {"node": node_name[pairs & 0xFFFFFFFF], "item": requests.item_name[pairs >> 32], "rate": counts / seconds}
    )


def _trace(requests: Requests, planned: int, node_name: pl.Series) -> pl.DataFrame:
    """The requests after the first `planned`, with time counted from the first of them."""
    item = requests.item[planned:]
    size = np.ones(len(item)) if requests.item_size is None else requests.item_size[item]
    return pl.DataFrame(
        {
            "time": (requests.time[planned:] - requests.time[planned]).round(6),
            "node": node_name[requests.node[planned:]],
            "item": requests.item_name[item],
            "size": size if (size % 1).any() or size.max() >= 2**53 else size.astype(np.int64),
        }
    )


def _check_out(out: PathLike | None, holdout: float, overwrite: bool) -> None:
    """Refuse a destination before the logs are read."""
    if out is None:
        if holdout:
            raise InputError("holdout needs out, the folder in which to save the requests that are held out")
        return
    check_writable(as_path(out, "out") / "nodes.csv")
    check_destination(out, overwrite)
    traces = [path for suffix in FORMATS if (path := Path(out) / f"trace.{suffix}").exists()]
    if traces and not holdout:
        note(f"{traces[0]}: is left as it is, though it is no hold-out of the new scenario")
    elif traces and not overwrite:
        raise InputError(f"{traces[0]}: already exists; choose another folder, or allow it with --overwrite")
