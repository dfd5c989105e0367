"""GML. NetworkX's reader refuses repeated labels and parallel links, which most Topology Zoo files have."""

from __future__ import annotations

import html
import re
from typing import Any, NamedTuple

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.attributes import meaning
from cachenet.io.topologies.survey import Survey, tidy

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')


class _Entry(NamedTuple):
    key: str
    value: Any  # text, or a list of entries
    line: int


def read_gml(text: str, survey: Survey) -> None:
    survey.format = "GML"
    entries = _parse(text, survey)
    graphs = [entry.value for entry in entries if entry.key == "graph" and isinstance(entry.value, list)]
    if len(graphs) != 1:
        survey.fail(None, f"holds {len(graphs)} graphs, not one")
    _refuse_parts(entries, ("node", "edge"), "outside the graph", survey)
    _refuse_parts(graphs[0], ("graph", "hyperedge", "nodes", "edges", "link"), "inside the graph", survey)
    survey.settings = tidy({entry.key: entry.value for entry in graphs[0]})
    one_way = survey.settings.get("directed") == "1"
    for key, value, line in graphs[0]:
        if key.lower() not in ("node", "edge"):
            continue
        if not isinstance(value, list):
            survey.fail(line, f"expected '[' after {key}")
        _refuse_parts(value, ("graph", "node", "edge"), f"inside this {key}", survey)
        attributes: dict[str, Any] = {}
        for name, given, at in value:
            if name in attributes and (name in ("id", "source", "target") or (key.lower() == "edge" and meaning(name))):
                survey.fail(at, f"this {key} has more than one {quote(name)}")
            attributes[name] = given
        if any(isinstance(attributes.get(name), list) for name in ("id", "source", "target")):
            survey.fail(line, "a list stands where a node's id belongs")
        if key.lower() == "node":
            survey.add_node(attributes.pop("id", None), attributes, line)
        else:
            survey.add_link(attributes.pop("source", None), attributes.pop("target", None), attributes, one_way, line)


def _refuse_parts(entries: list[_Entry], keys: tuple[str, ...], place: str, survey: Survey) -> None:
    for key, value, line in entries:
        if key.lower() in keys and isinstance(value, list):
            survey.fail(line, f"{quote(key)} {place} is not understood, and may hold nodes or links")


def _parse(text: str, survey: Survey) -> list[_Entry]:
    open_lists: list[list[_Entry]] = [[]]
    key, line, position = None, 1, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        line, position = line + text.count("\n", position, match.start()), match.start()
        if token[0] == "#":
            continue
        if key is None:
            if token == "]" and len(open_lists) > 1:
                open_lists.pop()
            elif token[0].isalpha() or token[0] == "_":
                key = token
            else:
                survey.fail(line, f"expected a GML key, not {quote(token)}")
            continue
        if token in ("]", '"'):
            survey.fail(line, f"{quote(key)} has " + ("no value" if token == "]" else "a quote that is never closed"))
        value: Any = [] if token == "[" else _unescape(token.strip('"'))
        open_lists[-1].append(_Entry(key, value, line))
        key = None
        if token == "[":
            open_lists.append(value)
            if len(open_lists) > limits.NESTING:
                survey.fail(line, f"is nested deeper than the limit of {limits.NESTING} levels")
    if key is not None or len(open_lists) > 1:
        survey.fail(line, "ends before its last ']'; is it cut short?")
    return open_lists[0]


def _unescape(text: str) -> str:
    # Only whole entities: html.unescape alone would also turn the "&reg" of "a&region" into a sign.
    return re.sub(r"&#?\w{1,10};", lambda match: html.unescape(match[0]), text) if "&" in text else text
