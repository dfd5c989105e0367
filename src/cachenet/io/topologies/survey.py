"""A topology as its file lists it, faults and all."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from cachenet.errors import InputError, quote
from cachenet.io import limits
from cachenet.io.topologies.attributes import NAMES, PLAIN, meaning
from cachenet.model.table import column_key
from cachenet.units import quantity

_UNKNOWN = ("NAN", "NaN", "nan")  # as GML, GraphML and Python spell it


class Link(NamedTuple):
    source: str
    target: str
    attributes: dict[str, Any]
    one_way: bool  # the other way may be listed apart, and is then no parallel link
    line: int | None


@dataclass
class Survey:
    source: str
    format: str = ""
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # attributes by id
    links: list[Link] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # of the whole graph, such as `delay_unit`
    # For each quantity, the attributes that hold it, with the units that their headings state.
    names: dict[str, dict[str, str]] = field(
        default_factory=lambda: {kind: dict(NAMES.get(kind, {kind: ""})) for kind in (*NAMES, *PLAIN)}
    )

    def place(self, line: int | None) -> str:
        return f"{self.source}, line {line}" if line else self.source

    def fail(self, line: int | None, cause: str) -> NoReturn:
        raise InputError(f"{self.place(line)}: {cause}" + (f" [taken for: {self.format}]" if self.format else ""))

    def read_headings(self, headings: Iterable[str]) -> None:
        """Note what links' attributes hold, while their names still have the letter case that tells MB/s from Mb/s."""
        for heading in headings:
            if found := meaning(heading):
                self.names[found[0]].setdefault(column_key(heading), found[1])

    def add_node(self, node: object, attributes: Mapping[str, Any], line: int | None = None) -> None:
        if node is None or not str(node).strip():
            self.fail(line, "a node has no id")
        if str(node) in self.nodes:
            self.fail(line, f"two nodes have the id {quote(node)}")
        self._check_room(line)
        self.nodes[str(node)] = tidy(attributes)

    def add_link(
        self, source: object, target: object, attributes: Mapping[str, Any], one_way: bool, line: int | None = None
    ) -> None:
        if source is None or target is None:
            self.fail(line, "a link lacks its source or its target")
        self._check_room(line)
        self.read_headings(attributes)
        for name, value in attributes.items():
            if isinstance(value, list | dict) and meaning(name):
                self.fail(line, f"the link from {quote(source)} to {quote(target)} has no single {quote(name)}")
        known = {name: value for name, value in tidy(attributes).items() if value == value and value not in _UNKNOWN}
        self.links.append(Link(str(source), str(target), known, one_way, line))

    def add_demand(self, source: object, target: object, value: object, line: int | None = None) -> None:
        """Count an entry of a traffic matrix at both of its ends, since many matrices list each pair once."""
        amount = quantity(value, "number", f"{self.place(line)}: the demand")
        for node in map(str, (source, target)):
            if node not in self.nodes:
                self.fail(line, f"a demand names the unknown node {quote(node)}")
            self.nodes[node]["matrix_total"] = self.nodes[node].get("matrix_total", 0.0) + amount

    def imply_nodes(self) -> None:
        """For formats in which a link is enough to declare its ends."""
        for link in self.links:
            for node in link[:2]:
                if node not in self.nodes:
                    self.add_node(node, {}, link.line)

    def check_ends(self) -> None:
        for link in self.links:
            for node in link[:2]:
                if node not in self.nodes:
                    self.fail(link.line, f"a link ends at {quote(node)}, which is not among the nodes")

    def _check_room(self, line: int | None) -> None:
        if len(self.nodes) + len(self.links) >= limits.TOPOLOGY_PARTS:
            self.fail(line, f"has more than the limit of {limits.TOPOLOGY_PARTS:,} nodes and links")


def tidy(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that hold one value, under names without letter case."""
    return {
        column_key(str(name)): value
        for name, value in attributes.items()
        if isinstance(value, str | int | float) and value != ""
    }


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is neither blank nor a comment, with its number."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.strip()) and not line.startswith("#"):
            yield number, line


def comments(text: str) -> list[str]:
    return re.findall(r"(?m)^[ \t]*(?:#|%|//)[^\n]*", text)


def is_on_earth(points: list[tuple[float, float]]) -> bool:
    """Whether (x, y) pairs of unstated kind are longitudes and latitudes. Drawings use whole or larger numbers."""
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in points) and any(x % 1 or y % 1 for x, y in points)
