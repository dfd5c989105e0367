"""What each cache holds."""

from __future__ import annotations

import numbers
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from cachenet.arrays import Floats, Ints, offsets, pair_keys, totals
from cachenet.errors import InputError, near_match, quote
from cachenet.kernels import kernel
from cachenet.model.hops import HopTable
from cachenet.model.scenario import Scenario

FIT_TOLERANCE = 1e-12  # sizes such as 0.1 do not add up exactly
SHARE_TOLERANCE = 1e-9  # nor do shares that an iteration found


class Placement(Mapping[str, dict[str, float]]):
    """A read-only `{node: {item: share}}`, over arrays sorted by (node, item). Empty caches are left out."""

    def __init__(self, scenario: Scenario, node: Ints, item: Ints, share: Floats) -> None:
        order = np.argsort(pair_keys(node, item), kind="stable")
        order = order[share[order] > 0]
        self.scenario = scenario
        self.node, self.item = node[order].astype(np.int32), item[order].astype(np.int32)
        self.share = share[order].astype(np.float64)

    @classmethod
    def from_names(cls, scenario: Scenario, held: Any, source: str = "placement") -> Placement:
        """Check `{node: {item: share}}` or `{node: [item, ...]}` against a scenario."""
        if isinstance(held, Placement) and held.scenario is scenario:
            return held
        if not isinstance(held, Mapping):
            raise InputError(f"{source}: a placement must map each node to its items")
        node_index = {name: index for index, name in enumerate(scenario.nodes.name)}
        item_index = item_lookup(scenario) if held else {}
        shares: dict[tuple[int, int], float] = {}
        for node, contents in held.items():
            if str(node) not in node_index:
                raise InputError(f"{source}: unknown node {quote(node)}{near_match(str(node), node_index)}")
            if not isinstance(contents, Mapping | list | tuple | set | frozenset):
                raise InputError(f"{source}: node {quote(node)} must hold a list of items, or items with shares")
            entries = contents.items() if isinstance(contents, Mapping) else ((item, 1) for item in contents)
            for item, share in {str(item): share for item, share in entries}.items():
                if item not in item_index:
                    hint = near_match(item, item_index)
                    raise InputError(f"{source}: node {quote(node)} holds the unknown item {quote(item)}{hint}")
                if not isinstance(share, numbers.Real) or not 0 <= float(share) <= 1:
                    raise InputError(f"{source}: the share of {quote(item)} at {quote(node)} is {share!r}, not 0 to 1")
                shares.update({(node_index[str(node)], index): float(share) for index in item_index[item]})
        pairs = np.array(list(shares), np.int32).reshape(-1, 2)
        placement = cls(scenario, pairs[:, 0], pairs[:, 1], np.array(list(shares.values())))
        for node in map(int, placement.overfull[:1]):
            used, cache, spell = placement.used[node], scenario.nodes.cache[node], scenario.spell_size
            raise InputError(
                f"{source}: node {quote(scenario.nodes.name[node])} holds {spell(used)}, over its cache of "
                f"{spell(cache)} by {spell(used - cache)}; was it made for other caches?"
            )
        return placement

    @cached_property
    def used(self) -> Floats:
        """By node: the room taken, on average."""
        return totals(self.node, self.share * self.scenario.items.size[self.item], len(self.scenario.nodes))

    @property
    def overfull(self) -> Ints:
        """The nodes that hold more than their cache, beyond the rounding in a saved plan."""
        return np.flatnonzero(self.used > self.scenario.nodes.cache * (1 + 1e-6))

    @cached_property
    def node_start(self) -> Ints:
        return offsets(np.bincount(self.node, minlength=len(self.scenario.nodes)))

    @property
    def is_whole(self) -> bool:
        return bool((self.share == 1).all())

    def on_slots(self, hops: HopTable) -> Floats:
        held = np.zeros(len(hops.slot_item))
        slot = hops.slots_of(self.node, self.item)
        held[slot[slot >= 0]] = self.share[slot >= 0]
        return held

    def sample(self, rng: np.random.Generator) -> Placement:
        """Draw whole contents that fit, holding each item with exactly its share as the probability."""
        drawn = np.zeros(len(self.share))
        draw_contents(self.node_start, self.share, rng.random(len(self.scenario.nodes)), drawn)
        size, partial = self.scenario.items.size[self.item], self.share < 1
        for node in np.unique(self.node[partial]):
            here = slice(self.node_start[node], self.node_start[node + 1])
            most = int(np.ceil(self.share[here][partial[here]].sum() - SHARE_TOLERANCE))
            worst = size[here][~partial[here]].sum() + np.sort(size[here][partial[here]])[::-1][:most].sum()
            if worst > self.scenario.nodes.cache[node] * (1 + FIT_TOLERANCE):
                raise InputError(
                    f"the shares at node {quote(self.scenario.nodes.name[node])} fit its cache on average, but not "
                    "in every draw; split the items into equal chunks that divide the cache, and plan again"
                )
        return Placement(self.scenario, self.node, self.item, drawn)

    @cached_property
    def _occupied(self) -> dict[str, int]:
        return {self.scenario.nodes.name[node]: node for node in np.unique(self.node).tolist()}

    def __getitem__(self, name: str) -> dict[str, float]:
        node, names = self._occupied[name], self.scenario.items.name
        here = slice(self.node_start[node], self.node_start[node + 1])
        pairs = zip(self.item[here].tolist(), self.share[here].tolist(), strict=True)
        return {names[item]: 1 if share == 1 else share for item, share in pairs}

    def __iter__(self) -> Iterator[str]:
        return iter(self._occupied)

    def __len__(self) -> int:
        return len(self._occupied)

    def __repr__(self) -> str:
        return repr(dict(self)) if len(self.node) <= 30 else f"<{len(self.node):,} copies in {len(self):,} caches>"


def item_lookup(scenario: Scenario) -> dict[str, list[int]]:
    """The items that each name stands for. The name of a content stands for all of its chunks."""
    items, contents = scenario.items, defaultdict(list)
    if items.content_name != items.name:
        for index, content in enumerate(items.content.tolist()):
            contents[items.content_name[content]].append(index)
    return {**contents, **{name: [index] for index, name in enumerate(items.name)}}


@kernel
def draw_contents(node_start: Ints, share: Floats, uniform: Floats, drawn: Floats) -> None:
    """Randomized rounding with exact capacity (Ioannidis and Yeh, Algorithm 2), from one uniform number per node.

    The shares lie end to end on a line, and the items under the points u, u + 1, u + 2, ... are drawn.
    """
    for node in range(len(node_start) - 1):
        # Keeping u off the ends stops rounding in the sum from adding or losing an item.
        point = SHARE_TOLERANCE + uniform[node] * (1 - 2 * SHARE_TOLERANCE)
        for entry in range(node_start[node], node_start[node + 1]):
            if share[entry] >= 1.0:
                drawn[entry] = 1.0
                continue
            point -= share[entry]
            drawn[entry] = 1.0 if point < 0 else 0.0
            point += drawn[entry]
