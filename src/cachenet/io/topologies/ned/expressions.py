"""NED's expressions, as far as they are certain: arithmetic, logic and a few functions, on numbers with units."""

from __future__ import annotations

import functools
import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

LONGEST = 200  # characters, which also bounds the depth


class Value(NamedTuple):
    number: Any  # an int stays one, since it divides as in C
    unit: str = ""


Lookup = Callable[[str], Value]
Formula = Callable[[Lookup], Value]

_TOKEN = re.compile(r"sizeof\(\w+\)|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?: ?[A-Za-z]+)?|[\w.]+|&&|\|\||[<>=!]=|\S")
_NUMBER = re.compile(r"([\d.]+(?:[eE][+-]?\d+)?) ?([A-Za-z]*)")
_FUNCTIONS: dict[str, Any] = {
    **{"int": int, "floor": math.floor, "ceil": math.ceil, "sqrt": math.sqrt, "pow": math.pow},
    **{"min": min, "max": max, "default": lambda number: number},
}
# From the loosest to the tightest.
_LEVELS: tuple[dict[str, Any], ...] = (
    {"||": lambda left, right: bool(left or right)},
    {"&&": lambda left, right: bool(left and right)},
    {"==": operator.eq, "!=": operator.ne},
    {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {
        "*": operator.mul,
        "/": lambda left, right: left / right if float in (type(left), type(right)) else int(left / right),
        "%": lambda left, right: left - right * int(left / right),
    },
    {"^": lambda left, right: left**right if abs(right) < 64 else math.pow(left, right)},
)
_LEVEL = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}


@functools.lru_cache(maxsize=4096)
def formula(text: str) -> Formula:
    """Raises ValueError for what it does not know, as the formula may when it is called."""
    if len(text) > LONGEST:
        raise ValueError
    tokens = ["", *reversed(_TOKEN.findall(text))]
    parsed = _choice(tokens)
    _expect(tokens, "")
    return parsed


def _expect(tokens: list[str], token: str) -> None:
    if tokens.pop() != token:
        raise ValueError


def _choice(tokens: list[str]) -> Formula:
    condition = _operations(tokens, 0)
    if tokens[-1] != "?":
        return condition
    tokens.pop()
    yes = _choice(tokens)
    _expect(tokens, ":")
    no = _choice(tokens)
    return lambda lookup: (yes if condition(lookup).number else no)(lookup)


def _operations(tokens: list[str], loosest: int) -> Formula:
    left = _operand(tokens)
    while _LEVEL.get(tokens[-1], -1) >= loosest:
        sign = tokens.pop()
        left = functools.partial(_operate, sign, left, _operations(tokens, _LEVEL[sign] + (sign != "^")))
    return left


def _operate(sign: str, one: Formula, other: Formula, lookup: Lookup) -> Value:
    left = one(lookup)
    if sign in ("&&", "||") and bool(left.number) == (sign == "||"):
        return Value(bool(left.number))
    right = other(lookup)
    if sign == "*" and not (left.unit and right.unit):
        unit = left.unit or right.unit
    elif sign == "/" and not right.unit:
        unit = left.unit
    elif left.unit == right.unit and not (left.unit and sign in "*^"):
        unit = left.unit if sign in "+-%" else ""
    else:
        raise ValueError
    number = _LEVELS[_LEVEL[sign]][sign](left.number, right.number)
    if isinstance(number, complex) or not abs(number) < 1 << 63:
        raise ValueError
    return Value(number, unit)


def _operand(tokens: list[str]) -> Formula:
    if not (token := tokens.pop()):
        raise ValueError
    if token in ("-", "!"):
        sign, constant = ("*", -1) if token == "-" else ("==", 0)
        return functools.partial(_operate, sign, _operand(tokens), lambda _: Value(constant))
    if token == "(":
        inner = _choice(tokens)
        _expect(tokens, ")")
        return inner
    if number := _NUMBER.fullmatch(token):
        value = Value(int(token)) if token.isdecimal() else Value(float(number[1]), number[2])
        return lambda _: value
    if token in ("true", "false"):
        return lambda _: Value(token == "true")
    if tokens[-1] != "(":
        return lambda lookup: lookup(token)
    arguments: list[Formula] = []
    while tokens[-1] == ("," if arguments else "("):
        tokens.pop()
        arguments.append(_choice(tokens))
    _expect(tokens, ")")
    return functools.partial(_call, token, arguments)


def _call(name: str, arguments: list[Formula], lookup: Lookup) -> Value:
    numbers, units = zip(*(argument(lookup) for argument in arguments), strict=True)
    if name not in _FUNCTIONS or len(set(units)) > 1 or (units[0] and name not in ("min", "max", "default")):
        raise ValueError
    try:
        return Value(_FUNCTIONS[name](*numbers), units[0])
    except TypeError:
        raise ValueError from None
