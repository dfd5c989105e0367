"""Networks in OMNeT++'s NED language, as ccnSim uses it. What cannot be worked out from the one file is refused."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.ned.expressions import Value, formula
from cachenet.io.topologies.ned.syntax import (
    Connection,
    Definition,
    Group,
    Guard,
    Submodule,
    read_connections,
    read_definitions,
)
from cachenet.io.topologies.survey import Survey

CCNSIM_BASE = "base_network"  # has the vector node[n], and no links between its members
PLAIN_CHANNELS = ("IdealChannel", "DelayChannel", "DatarateChannel")
UNKNOWN = (ValueError, KeyError, ArithmeticError, RecursionError)

Counters = dict[str, int]  # of the loops around a connection


def read_ned(text: str, survey: Survey) -> None:
    survey.format = "ccnSim NED"
    survey.settings.update(delay_unit="s", datarate_unit="bps")
    definitions = read_definitions(text, survey)
    bases = {_short(definition.base or "") for definition in definitions.values()}
    networks = [name for name, found in definitions.items() if found.kind == "network" and name not in bases]
    if len(networks) != 1:
        survey.fail(None, f"has {len(networks)} networks that no other extends; keep one")
    try:
        _Network(survey, definitions, networks[0]).build()
    except RecursionError:
        survey.fail(None, "its loops are nested too deeply")


def _short(name: str) -> str:
    return name.rpartition(".")[2]


class _Network:
    def __init__(self, survey: Survey, definitions: dict[str, Definition], name: str) -> None:
        self.survey, self.definitions = survey, definitions
        self.lineage = self._lineage(name, (CCNSIM_BASE,), None)
        self.parameters = {key: text for found in self.lineage for key, text in found.parameters.items()}
        self.submodules = {key: module for found in self.lineage for key, module in found.submodules.items()}
        self.is_declared = bool(self.submodules)  # if not, its connections imply its modules
        if "n" in self.parameters and "node" not in self.submodules and (self.lineage[0].base or not self.submodules):
            self.submodules["node"] = Submodule("n", "node", None, self.lineage[-1].line)
        self.values: dict[str, Value] = {}
        self.sizes: dict[str, int | None] = {}  # None for a module that is no vector
        self.connected: set[str] = set()
        self.turns = self.steps = 0

    def _lineage(self, name: str | None, known: tuple[str, ...], line: int | None) -> list[Definition]:
        """A type and those that it extends, the eldest first."""
        lineage: list[Definition] = []
        while name and _short(name) in self.definitions:
            lineage.insert(0, self.definitions[_short(name)])
            name, line = lineage[0].base, lineage[0].line
            if len(lineage) > limits.NESTING:
                self.survey.fail(line, f"{quote(name)} extends itself, or over {limits.NESTING} others")
        if name and _short(name) not in known:
            self.survey.fail(line, f"uses or extends {quote(name)}, which is not in this file; copy its definition in")
        return lineage

    def build(self) -> None:
        if "node" in self.submodules:
            self._size("node")
        for definition in self.lineage:
            self._follow(Group([], read_connections(definition.connections, self.survey), definition.line), {})
        # A module without links is a node if others of its type have some. The rest are such things as statistics.
        types = {module.type for name, module in self.submodules.items() if name in self.connected or name == "node"}
        for name, module in self.submodules.items():
            if module.type in types:
                self._add_nodes(name, module)
        self.survey.imply_nodes()

    def _add_nodes(self, name: str, module: Submodule) -> None:
        if _short(module.type) in self.definitions:
            for definition in self._lineage(module.type, (), module.line):
                if definition.connections:
                    self.survey.fail(module.line, f"{quote(name)} has connections inside it, so it may be many nodes")
        size = self._size(name)
        for index in [None] if size is None else range(size):
            self.survey.add_node(_node(name, index), {}, module.line)

    def _size(self, name: str) -> int | None:
        if name not in self.sizes:
            size, _, condition, line = self.submodules[name]
            is_absent = condition is not None and not self._whole(condition, {}, line)
            self.sizes[name] = count = 0 if is_absent else None if size is None else self._whole(size, {}, line)
            if (count or 0) > limits.TOPOLOGY_PARTS:
                self.survey.fail(line, f"has more than the limit of {limits.TOPOLOGY_PARTS:,} nodes and links")
        return self.sizes[name]

    def _follow(self, group: Group, counters: Counters) -> None:
        self.steps += 1
        if max(self.turns, self.steps // 8) > limits.TOPOLOGY_PARTS:
            self.survey.fail(group.line, f"its loops pass the limit of {limits.TOPOLOGY_PARTS:,} turns")
        if group.guards:
            self._guard(group.guards[0], group._replace(guards=group.guards[1:]), counters)
            return
        for member in group.members:
            if isinstance(member, Group):
                self._follow(member, counters)
            else:
                self._connect(member, counters, group.line)

    def _guard(self, guard: Guard, inner: Group, counters: Counters) -> None:
        first = self._whole(guard.first, counters, inner.line)
        if guard.variable is None:
            if first:
                self._follow(inner, counters)
            return
        last = self._whole(guard.last, counters, inner.line)
        self.turns += max(last - first + 1, 0)
        for value in range(first, last + 1):
            self._follow(inner, counters | {guard.variable: value})

    def _connect(self, connection: Connection, counters: Counters, line: int) -> None:
        lineage = self._lineage(connection.channel, PLAIN_CHANNELS, line)
        settings = {key: text for found in lineage for key, text in found.parameters.items()} | connection.settings
        source, target = (self._end(name, index, counters, line) for name, index in connection.ends)
        if self._whole(settings.pop("disabled", "false"), counters, line):
            return
        for name, text in settings.items():
            with suppress(*UNKNOWN):  # then it stays text, and is refused if it is needed
                value = formula(text)(partial(self._setting, settings, name, counters))
                settings[name] = f"{value.number!r}{value.unit}"
        if unset := [name for name in ("delay", "datarate") if settings.get(name) == ""]:
            self.survey.fail(line, f"its channel's {unset[0]} has no value in this file")
        self.survey.add_link(source, target, settings, connection.one_way, line)

    def _setting(self, settings: dict[str, str], asker: str, counters: Counters, name: str) -> Value:
        """A channel's own constants come before the network's parameters."""
        own = name.removeprefix("this.")
        if own != asker and own in settings and name not in counters:
            return formula(settings[own])(partial(self._value, counters))
        return self._value(counters, name.removeprefix("parent."))

    def _end(self, name: str, index: str | None, counters: Counters, line: int) -> str:
        number = None if index is None else self._whole(index, counters, line)
        if name in self.submodules:
            size = self._size(name)
            exists = size is None if number is None else 0 <= number < (size or 0)
        else:
            exists = not self.is_declared and (number or 0) >= 0
        if not exists:
            self.survey.fail(line, f"there is no {name}{'' if number is None else f'[{number}]'}")
        self.connected.add(name)
        return _node(name, number)

    def _value(self, counters: Counters, name: str) -> Value:
        name = name.removeprefix("this.")
        if name in counters:
            return Value(counters[name])
        if name.startswith("sizeof("):
            size = self._size(name[7:-1])
            return Value(1 if size is None else size)
        if name not in self.values:
            self.values[name] = formula(self.parameters[name])(partial(self._value, {}))
        return self.values[name]

    def _whole(self, text: str, counters: Counters, line: int) -> int:
        with suppress(*UNKNOWN):
            number, unit = formula(text.strip())(partial(self._value, counters))
            if not unit and number == int(number):
                return int(number)
        cure = "it must be a whole number, from constants and from parameters that have a value in this file"
        self.survey.fail(line, f"cannot work out {quote(text.strip())}; {cure}")


def _node(module: str, index: int | None) -> str:
    return module if index is None else str(index) if module == "node" else f"{module}[{index}]"
