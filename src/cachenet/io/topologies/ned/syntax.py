"""From the text of a NED file to its networks, modules and channels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.survey import Survey

_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|//[^\n]*')
_PROPERTY = re.compile(r"@(\w+)(?:\[[^\[\]@]*+\])?(?:\((?:[^()@]|\((?:[^()@]|\([^()@]*+\))*+\))*+\))?")
_SECTION = re.compile(r"(parameters|types|gates|submodules|connections)(?: allowunconnected)? ?: ?")
_TYPE = re.compile(r"(network|module|simple|channel|\w+interface) (\w+)(?: extends ([\w., ]+?))?(?: like [\w., ]+)?")
_PARAMETER = re.compile(r"(?:volatile )?(?:(?:int|double|bool|string|xml|object) )?([^ =]+)(?: ?= ?(.+))?")
_SUBMODULE = re.compile(r"(\w+) ?(?:\[([^\]]+)\])? ?: ?(?:<.*> ?like )?([\w.]+)(?: if\b(.+))?")
_END = r"(\w+) ?(?:\[([^\]]+)\])? ?\. ?[\w$]+(?: ?\+\+| ?\[[^\]]*\])?"
_ARROW = r" ?(<-->|-->|<--) ?"
_CONNECTION = re.compile(rf"{_END}{_ARROW}(?:(?:\w+ ?: ?)?([\w.]*+) ?(?:\{{\}})?{_ARROW})?{_END} ?((?:if|for)\b.+)?")
_GUARD = re.compile(r"for (\w+) ?=(.+?)\.\.(.+)|if\b(.+)")
_LONGEST_STATEMENT = 2000

CHANNEL_SETTINGS = ("delay", "datarate", "disabled")


class Statement(NamedTuple):
    text: str
    line: int
    body: list[Statement] | None  # what follows it in braces


class Submodule(NamedTuple):
    size: str | None
    type: str
    condition: str | None
    line: int


class Guard(NamedTuple):
    """A loop of `variable` from `first` to `last`, or without a variable the condition `first`."""

    variable: str | None
    first: str
    last: str


class Connection(NamedTuple):
    ends: tuple[tuple[str, str | None], ...]  # each module and its index, in the direction of flow
    one_way: bool
    channel: str
    settings: dict[str, str]


class Group(NamedTuple):
    guards: list[Guard]
    members: list[Group | Connection]
    line: int


@dataclass
class Definition:
    kind: str
    base: str | None
    line: int
    parameters: dict[str, str] = field(default_factory=dict)
    submodules: dict[str, Submodule] = field(default_factory=dict)
    connections: list[Statement] = field(default_factory=list)


def read_definitions(text: str, survey: Survey) -> dict[str, Definition]:
    """By name, inner types too."""
    text = _STRING_OR_COMMENT.sub(lambda match: '""' * match[0].startswith('"'), text)
    text = _PROPERTY.sub(lambda match: "@" * (match[1] == "reconnect") + " " + "\n" * match[0].count("\n"), text)
    definitions: dict[str, Definition] = {}
    for statement in _statements(text, survey):
        if not re.fullmatch(r"(?:package|import) \S+", statement.text):
            _define(statement, definitions, survey)
    return definitions


def _statements(text: str, survey: Survey) -> list[Statement]:
    bodies: list[list[Statement]] = [[]]
    line, pieces = 1, re.split(r"([;{}])", text)
    for words, mark in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
        labels = re.match(r"\s*(?:(?:parameters|types|gates|submodules|connections[\s\w]{0,99}?)\s*:\s*)*", words)
        for part in (words[: labels.end()], words[labels.end() :]):  # type: ignore[union-attr]
            start = line + part.count("\n", 0, len(part) - len(part.lstrip()))
            line += part.count("\n")
            if "@" in part:
                survey.fail(start, "has a property that is not understood, or that changes a connection")
            if part.strip():
                bodies[-1].append(Statement(" ".join(part.split()), start, None))
        if mark == "{":
            head = bodies[-1].pop() if part.strip() else Statement("", line, None)
            bodies[-1].append(head._replace(body=(body := [])))  # type: ignore[var-annotated]
            bodies.append(body)
            if len(bodies) > limits.NESTING:
                survey.fail(line, f"is nested deeper than the limit of {limits.NESTING} levels")
        elif mark == "}":
            if len(bodies) == 1:
                survey.fail(line, "has a '}' that closes nothing")
            bodies.pop()
    if len(bodies) > 1:
        survey.fail(line, "ends before its last '}'; is it cut short?")
    return bodies[0]


def _match(pattern: re.Pattern[str], text: str, line: int, expected: str, survey: Survey) -> re.Match[str]:
    match = pattern.fullmatch(text) if len(text) <= _LONGEST_STATEMENT else None
    return match or survey.fail(line, f"expected {expected}, not {quote(text)}")


def _sections(body: list[Statement]) -> Iterator[tuple[str, Statement]]:
    section = "parameters"
    for statement in body:
        if statement.body is None and not _SECTION.sub("", statement.text) and statement.text:
            section = _SECTION.findall(statement.text)[-1]
        else:
            yield section, statement


def _define(head: Statement, definitions: dict[str, Definition], survey: Survey) -> None:
    kind, name, base = _match(_TYPE, head.text, head.line, "a network, a module or a channel", survey).groups()
    if name in definitions:
        survey.fail(head.line, f"defines {quote(name)} twice")
    definition = definitions[name] = Definition(kind, base, head.line)
    for section, statement in _sections(head.body or []):
        if section == "parameters":
            definition.parameters |= _assignment(statement, survey)
        elif section == "types":
            _define(statement, definitions, survey)
        elif section == "connections":
            definition.connections.append(statement)
        elif section == "submodules":
            module, size, type, condition = _match(_SUBMODULE, *statement[:2], "a submodule", survey).groups()
            definition.submodules[module] = Submodule(size, type, condition, statement.line)
            for part, inner in _sections(statement.body or []):
                if part == "parameters":
                    _assignment(inner, survey)


def _assignment(statement: Statement, survey: Survey) -> dict[str, str]:
    name, value = _match(_PARAMETER, *statement[:2], "a parameter", survey).groups()
    last = name.rpartition(".")[2]
    if statement.body is not None or (not name.isidentifier() and (last in CHANNEL_SETTINGS or "*" in last)):
        survey.fail(statement.line, f"{quote(statement.text)} may change channels; set each on its connection")
    return {name: value or ""}


def read_connections(statements: list[Statement], survey: Survey) -> list[Group | Connection]:
    groups: list[Group | Connection] = []
    rest = iter(statements)
    for text, line, body in rest:
        if body is not None and re.match(r"(?:for|if)\b|$", text):
            groups.append(Group(_guards(text, line, survey), read_connections(body, survey), line))
            continue
        settings: dict[str, str] = {}
        if body is not None:  # a channel's braces divide the statement
            after = next(rest, Statement("", line, None))
            text += "{}" + after.text + "{" * (after.body is not None)
            for _, statement in _sections(body):
                settings |= _assignment(statement, survey)
        match = _match(_CONNECTION, text, line, "a connection or a loop", survey)
        left, left_index, arrow, channel, second_arrow, right, right_index, guards = match.groups()
        if second_arrow not in (None, arrow):
            survey.fail(line, "a connection's two arrows differ")
        ends = ((left, left_index), (right, right_index))[:: -1 if arrow == "<--" else 1]
        connection = Connection(ends, arrow != "<-->", channel or "", settings)
        groups.append(Group(_guards(guards or "", line, survey), [connection], line))
    return groups


def _guards(text: str, line: int, survey: Survey) -> list[Guard]:
    parts = re.split(r" ?, ?(?=(?:for|if)\b)", text) if text else []
    matches = (_match(_GUARD, part, line, "a loop or a condition", survey) for part in parts)
    return [Guard(match[1], match[2] or match[4], match[3] or "") for match in matches]
