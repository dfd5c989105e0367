"""The routing paper's small instances, built so that caching and routing cannot be decided apart."""

from __future__ import annotations

from typing import Any, NamedTuple

from cachenet.errors import InputError, check_number, quote
from cachenet.model.from_python import scenario_from_tables
from cachenet.model.scenario import Scenario

WIDE = 100.0  # the bandwidth of every link that is not narrow


class Example(NamedTuple):
    links: dict[int, str]  # by cost; a-b is a link in both directions
    caches: str  # the nodes with room for one item
    demand: list[tuple[str, str]]  # an item and its candidate paths, each requested at rate 1
    narrow: dict[str, float]  # bandwidths: a-b in both directions, and a>b for content that moves from a to b


_EX = (
    {1: "3-4 4-7 5-7", 100: "1-3 2-4 2-5 4-6"},
    "3 4 5",
    [("orange", "6>4>3>1"), ("orange", "7>4>3>1"), ("blue", "7>4>2|7>5>2")],
)
_ABILENE = (
    {
        1: "Houston-LosAngeles Houston-Atlanta Houston-KansasCity Indianapolis-Atlanta Indianapolis-KansasCity",
        100: "Seattle-Sunnyvale Seattle-Denver Sunnyvale-Denver Sunnyvale-LosAngeles Denver-KansasCity "
        "Chicago-Indianapolis Chicago-NewYork NewYork-Washington Washington-Atlanta",
    },
    "Atlanta KansasCity Sunnyvale",
    [
        ("i0", "Houston>LosAngeles>Sunnyvale>Seattle>Denver"),
        ("i1", "Atlanta>Houston>LosAngeles>Sunnyvale>Denver|Atlanta>Indianapolis>KansasCity>Denver"),
        ("i2", "Houston>Atlanta>Indianapolis>Chicago|Houston>KansasCity>Indianapolis>Chicago"),
        ("i3", "LosAngeles>Houston>Atlanta>Washington>NewYork>Chicago"),
    ],
)

EXAMPLES = {
    "routing-ex1": Example(*_EX, {"2-4": 0.1, "5-7": 0.1}),
    "routing-ex2": Example(*_EX, {"5-7": 0.1}),
    "routing-abilene1": Example(
        *_ABILENE, {"Sunnyvale-Denver": 0.1, "Chicago-Indianapolis": 0.5, "KansasCity>Indianapolis": 0.5}
    ),
    "routing-abilene2": Example(*_ABILENE, {"KansasCity>Indianapolis": 0.1}),
}


def routing_example(name: str, settings: dict[str, Any]) -> Scenario:
    """The only setting is `looseness`, by which every bandwidth is multiplied."""
    for key in settings.keys() - {"looseness"}:
        raise InputError(f"{name} is a fixed instance: it takes looseness, but not {quote(key)}")
    looseness = settings.get("looseness", 1.0)
    check_number("looseness", looseness, above=True)
    example, links = EXAMPLES[name], []
    for cost, pairs in example.links.items():
        for pair in pairs.split():
            for source, target in (pair.split("-"), pair.split("-")[::-1]):
                bandwidth = example.narrow.get(f"{source}>{target}", example.narrow.get(pair, WIDE))
                links.append((source, target, cost, bandwidth * looseness))
    nodes = [(node, int(node in example.caches.split())) for node in sorted({link[0] for link in links})]
    servers = {item: paths.rpartition(">")[2] for item, paths in example.demand}
    demand = [(paths.partition(">")[0], item, 1, paths) for item, paths in example.demand]
    return scenario_from_tables(nodes, links, list(servers.items()), demand)
