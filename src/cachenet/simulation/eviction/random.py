"""Random eviction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from cachenet.kernels import step, uniform
from cachenet.parameters import Parameter
from cachenet.simulation.compiled import as_int
from cachenet.simulation.eviction.rule import Rule, cache_of
from cachenet.simulation.policies.store import Store
from cachenet.simulation.visits import Visit


@dataclass(eq=False, repr=False, kw_only=True)
class Random(Rule):
    may_reject: Annotated[bool, Parameter("The newcomer is drawn among the others, and may stay out.")] = False

    def prepare(self) -> int:
        return int(self.may_reject)

    @staticmethod
    @step
    def evict(store: Store, state: Any, visit: Visit) -> int:
        cache, members = cache_of(store, visit.slot), store.heap  # in no order
        drawn = int(uniform(store.rng) * (cache.count + state))
        if drawn == cache.count:
            return visit.slot
        cache.count -= 1
        victim = as_int(members[cache.heap + drawn].slot)
        members[cache.heap + drawn].slot = members[cache.heap + cache.count].slot
        return victim

    @staticmethod
    @step
    def on_store(store: Store, state: Any, visit: Visit) -> None:
        cache = cache_of(store, visit.slot)
        store.heap[cache.heap + cache.count].slot = visit.slot
        cache.count += 1
