"""True moments of each group's flow when slots are held independently, and their gradients.

Hops of one item miss together, so a flow's moments are not powers of its mean. Each flow is compiled once into a
tree. A product joins independent parts, and a branch splits on one slot. Moment generating functions, cut off at the
wanted order, multiply at products and mix at branches. A second pass back down gives the gradient.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict

import numpy as np

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import InputError
from cachenet.kernels import kernel
from cachenet.model.hops import HopTable
from cachenet.objectives.groups import Groups

Terms = dict[frozenset[int], float]  # a weight that flows if none of the slots is held

MOST_BRANCHES_PER_HOP = 200
PARENT, SLOT, IF_HELD, IF_EMPTY = range(4)


class Moments:
    def __init__(self, hops: HopTable, groups: Groups, can_hold: Bools) -> None:
        self.groups = len(groups.base)
        pending = list(enumerate(_terms(hops, groups, can_hold)))
        # Products are numbered with the groups first. Every branch comes after the one above it.
        certain, owner, branches = groups.base.tolist(), list(range(self.groups)), []
        while pending:
            product, terms = pending.pop()
            certain[product] += terms.pop(frozenset(), 0.0)
            for part in _independent_parts(terms):
                slot = Counter(slot for slots in part for slot in slots).most_common(1)[0][0]
                if_held = {slots: weight for slots, weight in part.items() if slot not in slots}
                if_empty: Terms = defaultdict(float)
                for slots, weight in part.items():
                    if_empty[slots - {slot}] += weight
                sides = []
                for side in (if_held, if_empty):
                    sides.append(len(certain) if side else -1)
                    if side:
                        pending.append((len(certain), side))
                        certain.append(0.0)
                        owner.append(owner[product])
                branches.append((product, slot, *sides))
            if len(branches) > MOST_BRANCHES_PER_HOP * len(hops) + 100_000:
                raise InputError("these paths cross too often for exact moments; use order 1 or the sampling estimator")
        self._certain, self._owner = np.array(certain), np.array(owner, np.int64)
        self._branches = np.array(branches, np.int64).reshape(-1, 4)

    def expand(self, shares: Floats, scale: Floats, centre: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """With x = scale * flow - centre for each group, and the cost sum(coefficients[group, k] * x^k):

        return by slot the fall in expected cost per unit of share, and by (group, k) the moment E[x^k].
        """
        factorials = np.array([math.factorial(k) for k in range(coefficients.shape[1])], np.float64)
        certain = self._certain * scale[self._owner]
        certain[: self.groups] -= centre
        worth = np.zeros(len(shares))
        weights = np.ascontiguousarray(coefficients * factorials)
        series = _up_and_down(self._branches, self._owner, certain, shares, weights, worth)
        return worth, series[: self.groups] * factorials


def _terms(hops: HopTable, groups: Groups, can_hold: Bools) -> list[Terms]:
    terms: list[Terms] = [defaultdict(float) for _ in groups.base]
    start, slots, is_open = hops.path_start.tolist(), hops.hop_slot.tolist(), can_hold.tolist()
    for layer, weights in zip(groups.group.tolist(), groups.weight.tolist(), strict=False):
        for path in range(len(start) - 1):
            before: frozenset[int] = frozenset()
            for hop in range(start[path], start[path + 1]):
                if is_open[slots[hop]]:
                    before |= {slots[hop]}
                terms[layer[hop]][before] += weights[hop]
    return terms


def _independent_parts(terms: Terms) -> list[Terms]:
    """Split terms into parts that share no slot."""
    if len(terms) < 2:
        return [terms] if terms else []
    leader: dict[int, int] = {}

    def root(slot: int) -> int:
        while leader.setdefault(slot, slot) != slot:
            leader[slot] = leader[leader[slot]]
            slot = leader[slot]
        return slot

    for slots in terms:
        first = root(min(slots))
        for slot in slots:
            leader[root(slot)] = first
    parts: dict[int, Terms] = defaultdict(dict)
    for slots, weight in terms.items():
        parts[root(min(slots))][slots] = weight
    return list(parts.values())


@kernel
def _up_and_down(
    branches: Ints, owner: Ints, certain: Floats, shares: Floats, weights: Floats, worth: Floats
) -> Floats:
    terms = weights.shape[1]
    product = np.zeros((len(certain) + 1, terms))  # the last row stands for a flow of 0
    mixed, rest = np.empty((len(branches), terms)), np.zeros((len(certain) + 1, terms))
    product[:, 0] = 1.0
    for node in range(len(certain)):
        for k in range(1, terms):
            product[node, k] = product[node, k - 1] * certain[node] / k
    for at in range(len(branches) - 1, -1, -1):
        parent, share = branches[at, PARENT], shares[branches[at, SLOT]]
        for k in range(terms):
            mixed[at, k] = share * product[branches[at, IF_HELD], k] + (1 - share) * product[branches[at, IF_EMPTY], k]
        for k in range(terms - 1, 0, -1):
            for j in range(k):
                product[parent, k] += product[parent, j] * mixed[at, k - j]
    # rest[node] is what the group's function is multiplied by, per unit of the node's own.
    rest[: len(weights), 0] = 1.0
    around = np.empty(terms)
    for at in range(len(branches)):
        parent, slot = branches[at, PARENT], branches[at, SLOT]
        if_held, if_empty = branches[at, IF_HELD], branches[at, IF_EMPTY]
        for k in range(terms):  # around = rest * product / mixed
            total, fall = rest[parent, k], 0.0
            for j in range(k):
                total += rest[parent, j] * product[parent, k - j] - around[j] * mixed[at, k - j]
                fall += around[j] * (product[if_empty, k - j] - product[if_held, k - j])
            around[k] = total
            worth[slot] += weights[owner[parent], k] * fall
            rest[if_held, k], rest[if_empty, k] = shares[slot] * total, (1 - shares[slot]) * total
    return product
