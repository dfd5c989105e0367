"""Stations are the places where responses queue: the links, then the nodes, in one numbering."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.errors import InputError, quote
from cachenet.model.hops import HopTable
from cachenet.model.scenario import Scenario
from cachenet.parameters import Parameter

QueuesAt = Annotated[Literal["links", "nodes", "both"], Parameter("Where responses queue.")]


@dataclass(frozen=True, eq=False)
class ServiceRates:
    """The rates of counting queues. A queue that is not listed gets the objective's minimum rate."""

    merge: str  # whether `member` is a demand row ("request") or an "item"
    station: Ints
    member: Ints
    rate: Floats


def capacity(scenario: Scenario) -> Floats:
    return np.concatenate((scenario.links.bandwidth, scenario.nodes.service_rate))


def station_name(scenario: Scenario, station: int) -> str:
    node = station - len(scenario.links)
    return f"link {scenario.link_name(station)}" if node < 0 else f"node {scenario.nodes.name[node]}"


def hop_stations(scenario: Scenario, hops: HopTable, queues_at: str) -> Ints:
    """The stations that a response passes exactly when it crosses a hop: one layer for links, one for nodes.

    A node handles a response when all nodes before it miss, so a hop's node is the one at its upstream end.
    """
    layers = [] if queues_at == "nodes" else [hops.hop_link]
    if queues_at != "links":
        layers.append(scenario.links.source[hops.hop_link] + len(scenario.links))
    return np.array(layers, np.int32)


def entry_stations(scenario: Scenario, queues_at: str) -> tuple[Ints, Ints]:
    """The rows and stations whose traffic no cache can shed: with queues on nodes, each row's own node."""
    rows = np.arange(0 if queues_at == "links" else len(scenario.demand))
    return rows, scenario.demand.node[rows] + len(scenario.links)


def require_capacity(scenario: Scenario, used: Ints, objective: str) -> None:
    """Refuse stations that carry traffic but have no rate to serve it at."""
    rate = capacity(scenario)
    lacking = used[~np.isfinite(rate[used]) | (rate[used] == 0)]
    if len(lacking):
        station = int(lacking[0])
        table, column = ("links", "bandwidth") if station < len(scenario.links) else ("nodes", "service_rate")
        state = f"a {column} of 0" if rate[station] == 0 else f"no {column}"
        others = f" (and {len(lacking) - 1:,} more)" if len(lacking) > 1 else ""
        raise InputError(
            f"the {objective} objective needs a {column} wherever responses pass, but in the {table} table "
            f"{quote(station_name(scenario, station))} has {state}{others}"
        )
