"""A user's policy: a Python class, of which each cache gets one instance. The contents stay in our hands."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cachenet.arrays import Ints
from cachenet.errors import InputError
from cachenet.kernels import kernel, rng_state, uniform
from cachenet.simulation.compiled import COSTS, stream
from cachenet.simulation.network import Network
from cachenet.simulation.policies.evicting import Evicting
from cachenet.simulation.policies.interface import Cache, EvictionRule, Message
from cachenet.simulation.visits import Decisions, Visit, for_python, python_serving

_record = tuple.__new__  # twice as fast as a named tuple's own constructor


def _has(kind: type, method: str) -> bool:
    """Whether the class has a method of this name that is not `EvictionRule`'s own."""
    return callable(found := getattr(kind, method, None)) and found is not getattr(EvictionRule, method, None)


def own_policy(kind: type, network: Network, rng: np.random.Generator, /, **options: Any) -> Own:
    """A class with `on_response` keeps its own contents. One with `evict` is a rule, like ours."""
    maker = next((maker for name, maker in _PROTOCOLS.items() if _has(kind, name)), None)
    if maker is None:
        raise InputError(f"the policy {kind.__name__} has no method on_response(self, message) or evict(self, message)")
    signature = inspect.signature(kind)
    takes_any = any(given.kind is given.VAR_KEYWORD for given in signature.parameters.values())
    left_to_us = [name for name in ("admit_after", "ttl") if name not in signature.parameters and not takes_any]
    ours = {name: options.pop(name) for name in ("replication", "probability", *left_to_us) if name in options}
    try:
        signature.bind(None, **options)
    except TypeError as error:
        raise InputError(f"the policy {kind.__name__} cannot be made from a cache and its options: {error}") from None
    return maker(network, rng, kind=kind, arguments=options, **ours)


@dataclass(eq=False, repr=False, kw_only=True)
class Own(Evicting):
    """Turns visits into messages for the user's instances."""

    kind: type
    arguments: dict[str, Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.options |= {name: _plain(value) for name, value in self.arguments.items()}
        network, nodes, hops = self.network, self.network.scenario.nodes, self.network.hops
        self.contents = {
            node: Cache(nodes.name[node], float(nodes.cache[node]), network.slack, self.held, self.rng.spawn(1)[0])
            for node in np.flatnonzero(nodes.cache > 0).tolist()
        }
        self.rules = {node: self.kind(cache, **self.arguments) for node, cache in self.contents.items()}
        tables = hops.slot_node, hops.slot_item, network.slot_size, network.fits, network.hop_cost, self.copies
        self.slot_node, self.slot_item, self.slot_size, self.fits, self.hop_cost, self.views = map(for_python, tables)
        self.names, self.noise = network.scenario.items.name, stream(network.seed, COSTS)
        self.attach()

    def attach(self) -> None:
        raise NotImplementedError

    def decisions(self, keep: Callable[..., float]) -> Decisions:
        chance, redirect = (
            getattr(step, "py_func", None) for step in (self.replicator.chance, self.replicator.redirect)
        )
        return Decisions(self.telling("on_hit"), keep, None, None, chance, redirect, self.has_limits)

    def telling(self, method: str) -> Callable[[None, None, Visit], None]:
        """Pass on a request's visit, to the instances that have this method."""
        _, hop_slot, held, expires = self.views

        def tell(store: None, state: None, visit: Visit) -> None:
            slot, hop, end, time = visit
            if listen := getattr(self.rules.get(self.slot_node[slot]), method, None):
                copy = hop + 1
                while copy < end:
                    if held[hop_slot[copy]] and (not expires or time < expires[hop_slot[copy]]):
                        break
                    copy += 1
                listen(self.message(slot, time, self.hop_cost[hop:copy]))

        return tell

    def message(self, slot: int, time: float, costs: Any) -> Message:
        if noise := self.network.cost_noise:
            costs = [cost * self.noise.uniform(1 - noise, 1 + noise) for cost in costs]
        return _record(Message, (time, self.names[self.slot_item[slot]], self.slot_size[slot], sum(costs), len(costs)))


class OwnRule(Own):
    """The steps of `eviction.rule.Rule`, as methods."""

    def attach(self) -> None:
        on_miss = self.telling("on_miss") if _has(self.kind, "on_miss") else None
        state = rng_state(self.rng)  # the chances of a built-in rule
        self.connect(python_serving(self.decisions(self.keep)._replace(on_miss=on_miss), lambda _: _draw(state)), None)

    def keep(self, store: None, state: None, visit: Visit) -> float:
        slot, hop, origin, time = visit
        if not self.fits[slot]:
            return 0.0
        node, message = self.slot_node[slot], self.message(slot, float(time), self.hop_cost[hop:origin][::-1])
        cache, rule = self.contents[node], self.rules[node]
        if hasattr(rule, "admit") and not self.admits(rule, message):
            return 0.0
        while message.size > cache.free:
            victim = rule.evict(message)
            if victim == message.item:
                return 0.0
            cache.remove(victim)
        cache._put(message.item, slot, message.size)
        if hasattr(rule, "on_store"):
            rule.on_store(message)
        return message.size

    def admits(self, rule: Any, message: Message) -> bool:
        if (answer := rule.admit(message)) is None:
            raise InputError(f"the policy {self.kind.__name__} must return True or False from admit")
        return bool(answer)


class OwnResponder(Own):
    """The class stores and evicts by itself, at the moment of the request."""

    acts_on_arrival = False

    def attach(self) -> None:
        decisions, hop_slot = self.decisions(self.keep), self.views.hop_slot

        def chance(tables: Any, hop: int, origin: int) -> float:
            return decisions.chance(tables, hop, origin) if self.fits[hop_slot[hop]] else 0.0

        # A seed keeps its results only if an item that cannot fit takes no draw.
        used = decisions._replace(chance=chance) if self.replicator.probability < 1 else decisions
        self.connect(python_serving(used, lambda _: self.rng.random()), None)

    def keep(self, store: None, state: None, visit: Visit) -> float:
        slot, hop, origin, time = visit
        if not self.fits[slot]:
            return 0.0
        node, message = self.slot_node[slot], self.message(slot, time, self.hop_cost[hop:origin][::-1])
        cache = self.contents[node]
        cache._passing = message.item, slot, message.size
        self.rules[node].on_response(message)
        cache._passing = None
        return message.size if self.views.held[slot] else 0.0


_PROTOCOLS: dict[str, type[Own]] = {"on_response": OwnResponder, "evict": OwnRule}


@kernel
def _draw(rng: Ints) -> float:
    return uniform(rng)


def _plain(value: Any) -> Any:
    """An option as a saved run can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    is_plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_plain else repr(value)
