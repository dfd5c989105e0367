"""ccnSim's networks, in the part of OMNeT++'s NED language that they use: connections, channels and loops."""

from __future__ import annotations

import ast
import operator
import re
from dataclasses import dataclass, field
from typing import Any

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.survey import Survey

_END = r"(\w+)(?:\[([^\]]+)\])?\.[\w$]+(?:\+\+|\[[^\]]*\])?"
_ARROW = r"\s*+(<-->|-->|<--)\s*+"
_CONNECTION = re.compile(rf"{_END}{_ARROW}(?:([\w.]*+)\s*+(?:\{{([^{{}}]*)\}})?{_ARROW})?{_END}\s*(?:if\b([^;]+))?;")
_LOOP = re.compile(r"for\s+(\w+)\s*=([^{.]+)\.\.([^{]+)\{")
_SPACE = re.compile(r"\s*")
_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Mod: operator.mod},
    **{ast.Div: lambda left, right: int(left / right), ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}


@dataclass
class _Statement:
    match: re.Match[str]
    line: int
    body: list[_Statement] = field(default_factory=list)  # of a loop


def read_ned(text: str, survey: Survey) -> None:
    survey.format = "ccnSim NED"
    survey.settings.update(delay_unit="s", datarate_unit="bps")
    text = re.sub(r'"[^"\n]*"|//[^\n]*', "", text)
    sections = list(re.finditer(r"\bconnections(?:\s+allowunconnected)?\s*:", text))
    if len(sections) != 1:
        survey.fail(None, f"has {len(sections)} 'connections:' sections, not one")
    preamble = text[: sections[0].start()]
    numbers = re.findall(r"\b(\w+)\s*=\s*(?:default\()?(\d{1,12})\)?\s*;", preamble)
    values = {name: int(value) for name, value in numbers}
    channels = {name: _settings(body) for name, body in re.findall(r"\bchannel\s+(\w+)[\w\s.]*\{([^{}]*)\}", preamble)}
    if values.get("n", 0) > limits.TOPOLOGY_PARTS:
        survey.fail(None, f"has more than the limit of {limits.TOPOLOGY_PARTS:,} nodes and links")
    for node in range(values.get("n", 0)):
        survey.add_node(node, {})
    _Wiring(survey, channels).follow(_parse(text, sections[0].end(), survey), values)
    survey.imply_nodes()


def _settings(body: str) -> dict[str, str]:
    return dict(re.findall(r"\b(\w+)\s*=\s*([^;]+);", body))


def _parse(text: str, position: int, survey: Survey) -> list[_Statement]:
    bodies: list[list[_Statement]] = [[]]
    line, counted = 1, 0
    while True:
        position = _SPACE.match(text, position).end()  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        if text.startswith("}", position):
            if len(bodies) == 1:
                return bodies[0]
            bodies.pop()
            position += 1
            continue
        match = _LOOP.match(text, position) or _CONNECTION.match(text, position)
        if match is None:
            found = text[position : position + 100].partition("\n")[0]
            survey.fail(line, f"expected a connection or a loop, not {quote(found) if found else 'the end'}")
        bodies[-1].append(_Statement(match, line))
        position = match.end()
        if match.re is _LOOP:
            bodies.append(bodies[-1][-1].body)
            if len(bodies) > limits.NESTING:
                survey.fail(line, f"is nested deeper than the limit of {limits.NESTING} levels")


@dataclass
class _Wiring:
    survey: Survey
    channels: dict[str, dict[str, str]]
    turns: int = 0  # of all loops so far

    def follow(self, statements: list[_Statement], values: dict[str, int]) -> None:
        for statement in statements:
            if statement.match.re is not _LOOP:
                self._connect(statement, values)
                continue
            first, last = (self._number(statement.match[at], values, statement.line) for at in (2, 3))
            self.turns += max(last - first + 1, 0)
            if self.turns > limits.TOPOLOGY_PARTS:
                self.survey.fail(statement.line, f"its loops pass the limit of {limits.TOPOLOGY_PARTS:,} turns")
            for value in range(first, last + 1):
                self.follow(statement.body, values | {statement.match[1]: value})

    def _connect(self, statement: _Statement, values: dict[str, int]) -> None:
        left, left_index, arrow, channel, body, _, right, right_index, condition = statement.match.groups()
        if condition and not self._number(condition, values, statement.line):
            return
        ends = []
        for module, index in ((left, left_index), (right, right_index)):
            number = None if index is None else self._number(index, values, statement.line)
            if module == "node" and number is not None and not 0 <= number < values.get("n", number + 1):
                self.survey.fail(statement.line, f"there is no node[{number}]")
            ends.append(module if number is None else str(number) if module == "node" else f"{module}[{number}]")
        source, target = ends[::-1] if arrow == "<--" else ends
        attributes = self.channels.get(channel, {}) | _settings(body or "")
        self.survey.add_link(source, target, attributes, arrow != "<-->", statement.line)

    def _number(self, expression: str, values: dict[str, int], line: int) -> int:
        expression = expression.strip()
        try:
            if not re.fullmatch(r"[\w\s()+*/%<>=!-]{1,200}", expression) or re.search(r"\d[^\W\d]", expression):
                raise ValueError
            return (
                int(expression) if expression.isdecimal() else _value(ast.parse(expression, mode="eval").body, values)
            )
        except (SyntaxError, ValueError, KeyError, ArithmeticError):
            self.survey.fail(line, f"cannot work out {quote(expression)}; use whole numbers, + - * / % and comparisons")


def _value(node: ast.expr, values: dict[str, int]) -> int:
    match node:
        case ast.Constant(value=int(number)):
            return number
        case ast.Name(id=name):
            return values[name]
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            result = int(_OPERATORS[type(sign)](_value(left, values), _value(right, values)))
            if abs(result) < 1 << 63:
                return result
    raise ValueError
