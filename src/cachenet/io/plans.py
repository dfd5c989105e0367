"""Plans on disk: JSON, and the placement as a table."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cachenet.arrays import Floats, pair_keys
from cachenet.errors import InputError, check_kind, check_number, note, quote
from cachenet.io.files import PathLike, as_path, read_result, write_result
from cachenet.io.tables import read_table, write_table
from cachenet.model.assemble import with_demand
from cachenet.model.chunks import split_into_chunks
from cachenet.model.from_python import as_table
from cachenet.model.placement import Placement, item_lookup
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.stations import ServiceRates
from cachenet.model.table import Table
from cachenet.objectives.catalog import described

TABLE_SUFFIXES = (".csv", ".parquet")


def save_plan(plan: Plan, path: PathLike) -> None:
    """Save a plan as JSON, or its placement as a table.

    Parameters
    ----------
    plan : Plan
        What to save.
    path : path
        One that ends in .csv or .parquet gets the placement alone: node, item and share.
    """
    check_kind("plan", plan, Plan)
    if as_path(path).suffix.lower() in TABLE_SUFFIXES:
        write_table(placement_frame(plan.placement), path)
        return
    scenario, rates = plan.scenario, plan.service_rates
    document = {key: getattr(plan, key) for key in ("objective", "feasible", "value", "baseline", "bound", "gap")}
    has_own_paths = plan.path_shares is not None and not scenario.paths.given.all()
    optional = {
        "method": plan.method,
        "seed": plan.seed,
        "stopped": plan.stopped,
        "scenario": scenario.fingerprint,
        "chunk_size": scenario.chunk_size,
        "placement": dict(plan.placement),
        "routing": plan.routing,
        "paths": _spelled_paths(scenario) if has_own_paths else None,
        "service_rates": None if rates is None else [rate for rate in rates if "node" not in rate],
        "node_service_rates": [rate for rate in rates or () if "node" in rate] or None,
        "details": plan.details or None,
    }
    write_result(document | {key: value for key, value in optional.items() if value is not None}, path)


def load_plan(path: PathLike, scenario: Scenario, *, any_scenario: bool = False) -> Plan:
    """Read a plan from JSON, or a bare placement from a table.

    Parameters
    ----------
    path : path
        A saved plan, or a .csv or .parquet table of node, item and optional share.
    scenario : Scenario
        If its numbers, such as rates or costs, differ from those that the plan was made for, the plan opens without
        its figures: `evaluate` gives the new ones.
    any_scenario : bool
        Accept a plan that was made for other nodes, links, items or servers.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If the file is no plan, or the plan does not fit the scenario.
    """
    check_kind("scenario", scenario, Scenario)
    if as_path(path).suffix.lower() in TABLE_SUFFIXES:
        return Plan(scenario=scenario, objective={"name": "cost"}, placement=_read_placement(path, scenario))
    document, source = read_result(path), str(path)
    if "placement" not in document:
        raise InputError(f"{source}: not a plan: it has no placement")
    objective = _field(document, "objective", dict, source) or {"name": "cost"}
    if not isinstance(objective.get("name"), str):
        raise InputError(f"{source}: its objective has no name")
    if (chunk_size := document.get("chunk_size")) is not None and chunk_size != scenario.chunk_size:
        check_number(f"{source}: chunk_size", chunk_size, above=True)
        scenario = split_into_chunks(scenario, chunk_size)
    made_for = _field(document, "scenario", dict, source)
    if made_for and made_for.get("layout") != scenario.fingerprint["layout"] and not any_scenario:
        raise InputError(
            f"{source}: this plan was made for another scenario, with other nodes, links, items or servers; "
            "to use it here all the same, pass --any-scenario"
        )
    if (paths := _field(document, "paths", list, source)) is not None:
        scenario = _with_paths(scenario, paths, source)
    plan = Plan(
        scenario=scenario,
        objective=objective,
        is_utility=described(objective).is_utility,
        placement=Placement.from_names(scenario, document["placement"], source),
        path_shares=_path_shares(scenario, _field(document, "routing", list, source), source),
        queue_rates=_queue_rates(scenario, document, objective.get("merge", "request"), source),
        method=_field(document, "method", dict, source),
        seed=_field(document, "seed", int, source),
        stopped=_field(document, "stopped", str, source),
        feasible=_field(document, "feasible", bool, source) is not False,
    )
    if made_for and made_for != scenario.fingerprint:
        note(f"{source}: the scenario has changed since this plan was made, so its saved figures are set aside")
        return plan
    figures = {key: _field(document, key, int | float, source) for key in ("value", "baseline", "bound", "gap")}
    return replace(plan, **figures, details=_field(document, "details", dict, source) or plan.details)


def _field(document: dict[str, Any], key: str, kind: Any, source: str) -> Any:
    value = document.get(key)
    if value is not None and (not isinstance(value, kind) or (isinstance(value, float) and not math.isfinite(value))):
        raise InputError(f"{source}: {key} cannot be {quote(value)}")
    return value


def placement_frame(placement: Placement) -> pl.DataFrame:
    scenario = placement.scenario
    return pl.DataFrame(
        {
            "node": pl.Series(scenario.nodes.name, dtype=pl.String)[placement.node],
            "item": pl.Series(scenario.items.name, dtype=pl.String)[placement.item],
            "share": placement.share.astype(np.int64) if placement.is_whole else placement.share,
        }
    )


def _read_placement(path: PathLike, scenario: Scenario) -> Placement:
    table = read_table(path, ("node", "item")).with_columns(("node", "item"), ("share",))
    node = table.indices("node", scenario.nodes.name, "node")
    names = list(item_lookup(scenario))
    item = table.indices("item", names, "item")
    share = table.numbers("share", 1.0)
    table.reject(share > 1, lambda row: f"share {share[row]:g} is above 1")
    _reject_repeats(table, pair_keys(node, item), "this node and item are")
    held: dict[str, dict[str, float]] = {}
    for at, index, part in zip(node.tolist(), item.tolist(), share.tolist(), strict=True):
        held.setdefault(scenario.nodes.name[at], {})[names[index]] = part
    return Placement.from_names(scenario, held, str(path))


def _reject_repeats(table: Table, key: np.ndarray, subject: str) -> None:
    table.reject(~pl.Series(key).is_first_distinct().to_numpy(), lambda row: f"{subject} already listed above")


def _spelled_paths(scenario: Scenario) -> list[list[list[str]]]:
    start = scenario.paths.row_start.tolist()
    rows = range(len(scenario.demand))
    return [[scenario.path_names(path, row) for path in range(start[row], start[row + 1])] for row in rows]


def _with_paths(scenario: Scenario, paths: list[Any], source: str) -> Scenario:
    """Put the candidate paths that a plan chose for itself into the scenario."""
    demand = scenario.demand
    if len(paths) != len(demand):
        raise InputError(f"{source}: it has paths for {len(paths):,} demand rows, but the scenario has {len(demand):,}")
    # Nodes go by number here, since a name may hold the characters that separate a path's steps.
    number = {name: str(index) for index, name in enumerate(scenario.nodes.name)}
    try:
        spelled = ["|".join(">".join(number[name] for name in path) for path in row) for row in paths]
    except (KeyError, TypeError):
        raise InputError(f"{source}: its paths are not lists of this scenario's nodes") from None
    item = pl.Series(scenario.items.name, dtype=pl.String)[demand.item]
    frame = pl.DataFrame({"node": demand.node, "item": item, "rate": demand.rate, "path": spelled})
    numbered = replace(scenario.nodes, name=list(number.values()))
    routed = with_demand(numbered, scenario.links, scenario.items, as_table(f"{source}: paths", frame, ()))
    return replace(scenario, paths=replace(routed.paths, given=scenario.paths.given))


def _path_shares(scenario: Scenario, routing: list[Any] | None, source: str) -> Floats | None:
    if routing is None or (not routing and len(scenario.demand)):
        return None
    if len(routing) != len(scenario.demand):
        raise InputError(f"{source}: it routes {len(routing):,} demand rows, but there are {len(scenario.demand):,}")
    shares, start = np.zeros(len(scenario.paths)), scenario.paths.row_start.tolist()
    for row, split in enumerate(routing):
        paths = start[row + 1] - start[row]
        is_split = isinstance(split, list) and all(isinstance(share, int | float) and share >= 0 for share in split)
        if not is_split or len(split) > paths or not abs(sum(split) - 1) <= 1e-6:
            raise InputError(
                f"{source}: the routing of demand row {row} is {quote(split)}, not up to {paths} shares that sum to 1"
            )
        shares[start[row] : start[row] + len(split)] = split
    return shares


def _queue_rates(scenario: Scenario, document: dict[str, Any], merge: Any, source: str) -> ServiceRates | None:
    if document.get("service_rates") is None and document.get("node_service_rates") is None:
        return None
    if merge not in ("request", "item"):
        raise InputError(f"{source}: merge cannot be {quote(merge)}")
    parts = []
    for key, places in (("service_rates", ("source", "target")), ("node_service_rates", ("node",))):
        columns = (*places, merge, "rate")
        table = as_table(f"{source}: {key}", _field(document, key, list, source) or [], columns).with_columns(columns)
        ends = [table.indices(place, scenario.nodes.name, "node") for place in places]
        station = scenario.links.between(*ends) if len(ends) == 2 else ends[0] + len(scenario.links)
        table.reject(station < 0, lambda row: "no link joins its source and target")
        if merge == "item":
            member = table.indices("item", scenario.items.name, "item")
        else:
            row_index = table.numbers("request")
            table.reject((row_index % 1 != 0) | (row_index >= len(scenario.demand)), lambda row: "no such demand row")
            member = row_index.astype(np.int32)
        _reject_repeats(table, pair_keys(station, member), "this queue is")
        parts.append((station, member, table.numbers("rate", positive=True)))
    return ServiceRates(merge, *(np.concatenate(column) for column in zip(*parts, strict=True)))
