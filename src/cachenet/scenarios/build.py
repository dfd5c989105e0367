"""Make a scenario from a topology and access logs."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx

from cachenet.errors import InputError, check_choice, check_count, check_function, check_number, note, quote
from cachenet.io.files import PathLike, as_path, check_writable, files_at
from cachenet.io.logs.formats import check_options
from cachenet.io.logs.names import Masks, warn_of_cut_queries
from cachenet.io.logs.reading import Rules
from cachenet.io.logs.requests import arrange
from cachenet.io.logs.sites import NOWHERE, NodeNames, SiteTable
from cachenet.io.logs.store import Store
from cachenet.io.provenance import describe_file, temporary_requests
from cachenet.io.scenarios import FORMATS, check_destination, replace_scenario
from cachenet.io.tables import disk_errors
from cachenet.io.topologies import survey_topology
from cachenet.io.topologies.repair import keep_nodes, repair
from cachenet.model.scenario import Provenance, Scenario
from cachenet.scenarios import gather, logged
from cachenet.scenarios.earlier import Earlier, state_of
from cachenet.scenarios.forecast import forecast_until
from cachenet.scenarios.forecast.periods import read_period
from cachenet.scenarios.logged import Size
from cachenet.workers.pool import check_pool

Logs = PathLike | Iterable[PathLike | tuple[str, PathLike]] | Mapping[str, PathLike | Iterable[PathLike]]


def build(
    topology: PathLike,
    logs: Logs,
    *,
    origin: str | Sequence[str],
    cache: Size | Mapping[str, Size] | None = None,
    cost: str | None = None,
    sites: PathLike | Mapping[str, str] | None = None,
    spread: bool = False,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    log_format: str | None = None,
    time_format: str | None = None,
    status: int | Sequence[int] = 200,
    ignore_query: bool = False,
    ignore_sizes: bool = False,
    holdout: float = 0.0,
    forecast: float | str | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    format: str = "csv",
    overwrite: bool = False,
    add: bool = False,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Scenario:
    """Make a scenario from a topology and access logs, in bytes and seconds.

    The scenario keeps all its requests, for `backtest`. Repairs and skipped lines are reported as warnings.

    Parameters
    ----------
    topology
        A file, or a topohub name such as `geant`.
    logs
        A file, an archive, a folder, a pattern or a list of them; or a dict of them by the node that wrote them.
    origin
        The node, or the nodes, that serve every item.
    cache
        A number, a size (`"500GB"`) or a share of the catalog (`"5%"`); or a dict of them by node, with `"*"` for
        the other nodes. Only with `add` may it be left out, which keeps the scenario's caches.
    cost
        `hops`, `distance`, `delay` or a link attribute. By default, the best that the topology has.
    sites
        A table of site and node, or a dict, in which to look up each request's site field or else its client.
    spread
        Deal the clients out over the nodes, at random.
    columns
        The logs' fields by role, as in `{"item": "asset"}`. The item may be a list of fields.
    log_format
        The logs' layout, as nginx's `log_format` or Apache's `LogFormat`. By default it is recognised.
    time_format
        For times that leave a doubt: `dmy`, `mdy`, a spreadsheet's `days`, `s`, `ms`, `us`, `ns`, or a pattern such as
        `%d.%m.%y %H:%M`.
    status
        The HTTP statuses of the GETs that count.
    ignore_query
        Cut the query strings off the URLs.
    ignore_sizes
        Give every item the size 1.
    holdout
        The share of the requests, the latest, to keep out of the demand and save in `out` as the table `trace`.
    forecast
        A period such as `"1d"`. The demand is then the forecast for the next such period, not the logs' mean rates.
    seed
        For `spread`.
    out
        The folder in which to save the scenario.
    format
        `csv` or `parquet`, for the saved tables.
    overwrite
        Whether to replace a scenario that is already in `out`.
    add
        Add the logs to those of the scenario in `out`. A log that it has already counted is refused.
    scheduler
        The address of a Dask scheduler, whose workers read the files. They must see them at the same paths.
    progress
        Called now and then with a line that says how far the work is.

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
    if cache is None and not add:
        raise InputError("the caches need a size; give --cache, such as 500GB or 5%")
    if spread and sites is not None:
        raise InputError("sites and spread both say where requests are made; give one")
    options = check_options(columns, log_format, time_format)
    period = None if forecast is None else read_period(forecast, "the forecast's period")
    check_pool(None, scheduler)
    check_function("progress", progress)
    _check_out(out, holdout, overwrite, add)

    graph = repair(survey_topology(topology), cost)
    nodes = NodeNames(graph)
    origins = list(dict.fromkeys(nodes.names[nodes.require(name, "origin")] for name in _listed(origin, "origin")))
    caches = logged.cache_sizes({} if cache is None else cache, nodes)
    served = set(origins).union(*(nx.descendants(graph, name) for name in origins))
    keep_nodes(graph, served, "what an origin can reach")
    askers = served.difference(origins) or served
    rules = Rules(
        nodes.names,
        reachable=[name in served for name in nodes.names],
        spread=[node for node, name in enumerate(nodes.names) if spread and name in askers],
        sites=None if sites is None else SiteTable(sites, nodes).rows,
        statuses=list(map(int, statuses)),
        ignore_query=bool(ignore_query),
        ignore_sizes=bool(ignore_sizes),
        seed=int(seed),
    )
    files, show = _log_files(logs, nodes), progress or (lambda text: None)
    earlier = Earlier(Path(out), rules) if add and out is not None else None

    with _scratch() as folder:
        store = Store(rules, folder)
        found = gather.read_logs(files, store, options, earlier, scheduler, show)
        if period and not found.has_times:
            raise InputError(f"{files[0][0]}: has no times, so no forecast can be made from it")
        masks = Masks(found.clients, earlier.masked if earlier else 0)
        requests = arrange(store, _planned(found.requests, holdout), masks, show)
        if not ignore_query:
            warn_of_cut_queries(requests.item_name)
        if not spread:
            logged.warn_of_echoes(requests, nodes.names, graph, origins)
        record = {
            "topology": Path(topology).name if os.path.exists(topology) else str(topology),
            "origin": origins,
            "topology_format": graph.graph["format"],
            "cost": graph.graph["cost"],
            "spread": bool(spread),
            **asdict(options),
            "status": rules.statuses,
            **{name: getattr(rules, name) for name in ("ignore_query", "ignore_sizes", "seed")},
            "holdout": float(holdout),
            "forecast": period,
            "item_names": logged.naming(requests.item_name),
            "reading": state_of(store, masks, requests),
        }
        del store  # its tables of names are large
        show("Saving the requests, and finding the paths")
        with ThreadPoolExecutor(1) as side:
            saving = side.submit(logged.write_requests, requests, nodes.names, saved := temporary_requests())
            scenario = logged.scenario_of(requests, nodes.names, graph, origins, caches)
            saving.result()
        units = {"size": "bytes"} if requests.item_size is not None else {}
        units |= {"time": "seconds"} if found.has_times else {}
        read = [{"role": role, **describe_file(path)} for role, path in inputs if path.is_file()] + found.files
        scenario = replace(scenario, provenance=Provenance(units=units, options=record, files=read, requests=saved))
        if earlier:
            scenario = earlier.with_storage(scenario, keep_caches=cache is None)
        if period:
            show("Forecasting")
            scenario = forecast_until(scenario, period, None, requests.first_held_out() if holdout else None)
        if out is None:
            return scenario
        show("Saving the scenario")
        extras = {"trace": partial(logged.write_holdout, requests, nodes.names)} if holdout else {}
        return replace_scenario(
            scenario, Path(out), format, extras, [path for _, path in inputs] + [path for path, _ in files]
        )


@contextmanager
def _scratch() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="cachenet-") as folder, disk_errors():
            yield Path(folder)
    except OSError as error:
        raise InputError(
            f"the requests cannot be kept in a temporary folder: {error.strerror or error}; set TMPDIR to a larger disk"
        ) from None


def _planned(count: int, holdout: float) -> int:
    planned = count - round(holdout * count)
    if holdout and not 0 < planned < count:
        purpose = "test" if planned else "plan"
        raise InputError(f"a holdout of {holdout:g} leaves none of the {count:,} requests to {purpose} on")
    return planned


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
        for path in files_at(Path(place)):
            if path.resolve() in files:
                raise InputError(f"{path}: is given twice, which would count its requests twice")
            files[path.resolve()] = path, node
    return list(files.values())


def _check_out(out: PathLike | None, holdout: float, overwrite: bool, add: bool) -> None:
    """Refuse a destination before the logs are read."""
    if out is None:
        if add:
            raise InputError("add needs out, the folder of the scenario to add to")
        if holdout:
            raise InputError("holdout needs out, the folder in which to save the requests that are held out")
        return
    check_writable(as_path(out, "out") / "nodes.csv")
    check_destination(out, overwrite or add)
    traces = [path for suffix in FORMATS if (path := Path(out) / f"trace.{suffix}").exists()]
    if traces and not holdout:
        note(f"{traces[0]}: is left as it is, though it is no hold-out of the new scenario")
    elif traces and not (overwrite or add):
        raise InputError(f"{traces[0]}: already exists; choose another folder, or allow it with --overwrite")
