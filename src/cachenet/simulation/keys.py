"""Number integer keys in order of first appearance, a batch at a time."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Ints
from cachenet.kernels import kernel, prefetch, step
from cachenet.simulation.compiled import AHEAD


class Numbering:
    """A hash table. Unlike a sort or a join, each batch costs only its own length."""

    def __init__(self) -> None:
        self.count, self.table = 0, np.zeros((16, 2), np.int64)  # rows of key and number + 1, or 0 if free

    def add(self, keys: Ints) -> Ints:
        """The number of each key. New ones get the next numbers."""
        if 3 * (self.count + len(keys)) > 2 * len(self.table):
            old, self.table = self.keys(), np.zeros((1 << (2 * (self.count + len(keys))).bit_length(), 2), np.int64)
            self.count = 0
            self._number(old, True)
        return self._number(keys, True)

    def find(self, keys: Ints) -> Ints:
        """The number of each key, or -1."""
        return self._number(keys, False)

    def keys(self) -> Ints:
        entries, keys = self.table[self.table[:, 1] > 0], np.empty(self.count, np.int64)
        keys[entries[:, 1] - 1] = entries[:, 0]
        return keys

    def _number(self, keys: Ints, may_add: bool) -> Ints:
        numbers = np.empty(len(keys), np.int64)
        self.count = _probe(self.table, self.count, np.array(keys, np.int64), may_add, numbers)
        return numbers


@step
def _mixed(key: int) -> int:
    mixed = (key ^ (key >> 29)) * 0x5851F42D4C957F2D
    return mixed ^ (mixed >> 32)


@kernel
def _probe(table: Ints, count: int, keys: Ints, may_add: bool, numbers: Ints) -> int:
    mask = len(table) - 1
    for at in range(len(keys)):
        prefetch(table, 2 * (_mixed(keys[min(at + AHEAD, len(keys) - 1)]) & mask))
        place = _mixed(keys[at]) & mask
        while table[place, 1] and table[place, 0] != keys[at]:
            place = (place + 1) & mask
        if may_add and not table[place, 1]:
            count += 1
            table[place, 0], table[place, 1] = keys[at], count
        numbers[at] = table[place, 1] - 1
    return count
