"""Segmented LRU, as in Icarus: newcomers enter probation, and a hit promotes to the protected half."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.kernels import step
from cachenet.simulation.eviction.lists import append, first_list, is_empty, move, oldest, remove
from cachenet.simulation.eviction.rule import Rule, drop, node_of
from cachenet.simulation.policies.store import Store
from cachenet.simulation.visits import Visit

PROTECTED = 1  # the list after probation


class Slru(Rule):
    def prepare(self) -> Any:
        network, protected = self.network, self.network.room / 2
        if network.common_size is not None:  # an odd place is protected, unless it is the only one
            places = np.rint(network.room / network.common_size)
            protected = np.where(places > 1, np.ceil(places / 2), 0) * network.common_size
        return self.by_node(probation=(network.room - protected) * network.slack, protected=protected * network.slack)

    @staticmethod
    @step
    def on_hit(store: Store, state: Any, visit: Visit) -> None:
        slots, room = store.slots, state[node_of(store, visit.slot)]
        probation = first_list(store, visit.slot)
        move(slots, probation + PROTECTED * (slots[visit.slot].size <= room.protected), visit.slot)
        while slots[probation + PROTECTED].size > room.protected:
            move(slots, probation, oldest(slots, probation + PROTECTED))
        _trim(store, probation, room.probation)

    @staticmethod
    @step
    def admit(store: Store, state: Any, visit: Visit) -> bool:
        return store.slots[visit.slot].size <= state[node_of(store, visit.slot)].probation

    @staticmethod
    @step
    def evict(store: Store, state: Any, visit: Visit) -> int:
        slots, probation = store.slots, first_list(store, visit.slot)
        return remove(slots, oldest(slots, probation + PROTECTED * is_empty(slots, probation)))

    @staticmethod
    @step
    def on_store(store: Store, state: Any, visit: Visit) -> None:
        probation = first_list(store, visit.slot)
        append(store.slots, probation, visit.slot)
        _trim(store, probation, state[node_of(store, visit.slot)].probation)


@step
def _trim(store: Store, probation: int, room: float) -> None:
    """Probation keeps to its half, even while the other has room."""
    while store.slots[probation].size > room:
        drop(store, remove(store.slots, oldest(store.slots, probation)))
