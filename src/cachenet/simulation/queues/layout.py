"""Which queues there are, how fast they serve, and which of them each path passes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachenet.arrays import Floats, Ints, find, pair_keys, totals
from cachenet.errors import InputError, check_choice, quote
from cachenet.model.plan import Plan
from cachenet.model.stations import capacity, hop_stations, require_capacity, station_name
from cachenet.objectives.objective import Queueing
from cachenet.simulation.network import Network
from cachenet.simulation.queues.heaps import NONE
from cachenet.simulation.queues.packets import FIFO, INFINITE, LIFO, MERGING, SHARING, Model

DISCIPLINES = {"fifo": FIFO, "sharing": SHARING, "lifo": LIFO}


@dataclass(frozen=True, eq=False)
class Layout:
    model: Model
    station: Ints  # by queue
    member: Ints  # the demand row or item of a counting queue
    rate: Floats  # of the whole queue


def lay_out(network: Network, queueing: Queueing, discipline: str, rated: Plan | None) -> Layout:
    scenario, hops, kind = network.scenario, network.hops, queueing.kind
    check_choice("discipline", discipline, DISCIPLINES)
    if discipline != "fifo" and kind not in ("mm1", "md1"):
        words = "processor sharing" if discipline == "sharing" else "last-in first-out service"
        raise InputError(f"{words} is for the queues mm1 and md1, not {kind}")

    # A path's stages are its own node, if nodes queue, and then each hop's link and upstream node.
    layers, entry = hop_stations(scenario, hops, queueing.queues_at), int(queueing.queues_at != "links")
    stage_station, stage_hop = layers.T.ravel(), np.full(layers.size, NONE, np.int64)
    stage_hop[:: len(layers)] = np.arange(len(hops))
    stage_path = np.repeat(hops.hop_path, len(layers))
    if entry:
        before = hops.path_start[:-1] * len(layers)
        stage_station = np.insert(stage_station, before, scenario.demand.node[hops.path_row] + len(scenario.links))
        stage_hop = np.insert(stage_hop, before, NONE)
        stage_path = np.insert(stage_path, before, np.arange(len(before)))
    row = hops.path_row[stage_path]
    carries = (scenario.demand.rate[row] > 0) & (network.path_share[stage_path] > 0)
    if network.ends_at_cache is not None:
        last_hop_stage = hops.path_start[1:][network.ends_at_cache] * len(layers)
        last_hop_stage += entry * (np.flatnonzero(network.ends_at_cache) + 1)
        carries[last_hop_stage[:, None] - 1 - np.arange(len(layers))] = False
    require_capacity(scenario, np.unique(stage_station[carries]), network.objective.name)

    if queueing.merge:
        stage_member = row if queueing.merge == "request" else scenario.demand.item[row]
    else:
        stage_member = np.zeros_like(row)
    keys, stage_queue = np.unique(pair_keys(stage_station, stage_member), return_inverse=True)
    station, member = (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)
    # Beside detours lie paths that no response takes, and their queues get no part of a link.
    is_open = np.ones(len(keys)) if network.ends_at_cache is None else totals(stage_queue, carries * 1.0, len(keys)) > 0
    rate: Floats = capacity(scenario)[station] / np.maximum(np.bincount(station, is_open)[station], 1)
    if queueing.merge and rated is not None:
        rate = _planned_rates(network, queueing, rated, keys)

    ways = {"mminf": INFINITE, "mm1c": MERGING}
    model = Model(
        discipline=ways.get(kind, DISCIPLINES[discipline]),
        servers=queueing.servers,
        is_deterministic=kind == "md1",
        moment=queueing.moment,
        entry=entry,
        layers=len(layers),
        path_start=hops.path_start,
        stage_queue=stage_queue.astype(np.int32),
        stage_hop=stage_hop,
    )
    return Layout(model, station, member, rate)


def _planned_rates(network: Network, queueing: Queueing, rated: Plan, keys: Ints) -> Floats:
    planned, place = rated.queue_rates, rated.objective.get("queues_at", "links")
    if network.ends_at_cache is not None:
        raise InputError("a plan has no service rates for the detours of this replication; pass --service-rates equal")
    if planned is None:
        raise InputError("this plan has no service rates; a plan for the counting objective has")
    if (planned.merge, place) != (queueing.merge, queueing.queues_at):
        raise InputError(
            f"the plan's service rates are for merging by {planned.merge} with queues at {place}; "
            "for other queues, pass --service-rates equal"
        )
    rate = np.full(len(keys), float(rated.objective.get("min_rate", queueing.min_rate)))
    queue = find(keys, pair_keys(planned.station, planned.member))
    rate[queue[queue >= 0]] = planned.rate[queue >= 0]
    most = capacity(network.scenario)
    given = totals(keys >> 32, rate, len(most))
    for station in np.flatnonzero(given > most * (1 + 1e-6))[:1]:
        raise InputError(
            f"the plan's service rates on {quote(station_name(network.scenario, int(station)))} add up to "
            f"{given[station]:g} with the minimum rate of every other queue there, but it has only {most[station]:g}; "
            "--service-rates equal splits what there is"
        )
    return rate
