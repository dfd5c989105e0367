"""GML. NetworkX's reader refuses repeated labels and parallel links, which most Topology Zoo files have."""

from __future__ import annotations

import html
import re
from typing import Any, NamedTuple

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.survey import Survey, tidy

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')


class _Entry(NamedTuple):
    key: str
    value: Any  # text, or a list of entries
    line: int


def read_gml(text: str, survey: Survey) -> None:
    survey.format = "GML"
    graphs = [entry.value for entry in _parse(text, survey) if entry.key == "graph" and isinstance(entry.value, list)]
    if len(graphs) != 1:
        survey.fail(None, f"holds {len(graphs)} graphs, not one")
    survey.settings = tidy({entry.key: entry.value for entry in graphs[0]})
    one_way = survey.settings.get("directed") == "1"
    for key, value, line in graphs[0]:
        if key not in ("node", "edge"):
            continue
        if not isinstance(value, list):
            survey.fail(line, f"expected '[' after {key}")
        attributes = {entry.key: entry.value for entry in value if isinstance(entry.value, str)}
        if key == "node":
            survey.add_node(attributes.pop("id", None), attributes, line)
        else:
            survey.add_link(attributes.pop("source", None), attributes.pop("target", None), attributes, one_way, line)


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
