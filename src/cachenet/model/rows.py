"""A scenario with other demand, or with a part of its catalog."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cachenet.arrays import Floats, Ints, select
from cachenet.model.cheapest import cheapest_paths
from cachenet.model.scenario import Demand, Items, Paths, Scenario


def with_rows(scenario: Scenario, node: Ints, item: Ints, rate: Floats) -> Scenario:
    """These rows as the demand, each on its cheapest path. Those without a rate, or out of reach, are left out."""
    node, item = node.astype(np.int32), item.astype(np.int32)
    hop_start, link, reached = cheapest_paths(len(scenario.nodes), scenario.links, scenario.items, node, item)
    if not (is_kept := reached & (rate > 0)).all():
        return with_rows(scenario, node[is_kept], item[is_kept], rate[is_kept])
    demand = Demand(node, item, rate, np.arange(len(node), dtype=np.int32))
    paths = Paths(np.arange(len(node) + 1), hop_start, link, np.zeros(len(node), np.bool_))
    return replace(scenario, demand=demand, paths=paths)


def some_items(items: Items, chosen: Ints) -> Items:
    """The chosen items, in that order, each as a content of its own."""
    names = [items.name[item] for item in chosen.tolist()]
    server_start, entries = select(items.server_start, chosen)
    content = np.arange(len(chosen), dtype=np.int32)
    return Items(names, items.size[chosen], server_start, items.server[entries], content, names)
