"""A parameter is declared once, in the annotation of its field or keyword:

    alpha: Annotated[float, Parameter("How fair to be.", most=100)] = 1.0

Its flag, its help, its key in a sweep file and its checks all come from there. A `Literal` lists its choices.
"""

from __future__ import annotations

import collections.abc
import functools
import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeVar

from cachenet.errors import (
    InputError,
    check_choice,
    check_count,
    check_flag,
    check_function,
    check_number,
    near_match,
    quote,
)

Owner = TypeVar("Owner", bound=Callable[..., Any])


@dataclass(frozen=True)
class Parameter:
    help: str
    least: float = 0
    most: float = math.inf
    above: bool = False  # `least` itself is refused
    metavar: str | None = None
    # `parameters_of` fills in the rest from the annotation.
    kinds: tuple[Any, ...] = ()
    choices: tuple[str, ...] = ()
    default: Any = None
    is_optional: bool = False

    @property
    def is_function(self) -> bool:
        """Such a parameter is for Python alone: it has no flag, and no file can name it."""
        return self.kinds == (collections.abc.Callable,)

    def check(self, name: str, value: Any) -> None:
        """Refuse a value that the declaration rules out. Free text, such as `2MB`, is left to whoever reads it."""
        if value is None and self.is_optional:
            return
        if self.is_function:
            check_function(name, value)
        elif self.choices and len(self.kinds) == 1:
            check_choice(name, value, self.choices)
        elif isinstance(value, str) and str in self.kinds:
            return
        elif float in self.kinds:
            check_number(name, value, self.least, self.most, above=self.above)
        elif int in self.kinds:
            check_count(name, value, int(self.least), self.most)
        elif bool in self.kinds:
            check_flag(name, value)
        elif self.kinds == (str,):
            raise InputError(f"{name} must be text, not {value!r}")


def parameters_of(owner: Callable[..., Any]) -> dict[str, Parameter]:
    """The declared parameters of a dataclass, of another class's constructor, or of a function."""
    return _parameters_of(owner)  # a class is hashable, though type checkers doubt it


@functools.cache
def _parameters_of(owner: Callable[..., Any]) -> dict[str, Parameter]:
    function = owner.func if isinstance(owner, functools.partial) else owner
    is_plain_class = isinstance(function, type) and not hasattr(function, "__dataclass_fields__")
    hints = typing.get_type_hints(function.__init__ if is_plain_class else function, include_extras=True)  # type: ignore[misc]
    found = {}
    for name, given in inspect.signature(owner).parameters.items():
        if typing.get_origin(hints.get(name)) is Annotated:
            kind, declared = typing.get_args(hints[name])[:2]
            found[name] = _completed(declared, kind, given.default)
    return found


def _completed(declared: Parameter, kind: Any, default: Any) -> Parameter:
    members = typing.get_args(kind) if typing.get_origin(kind) in (typing.Union, types.UnionType) else (kind,)
    origins = [typing.get_origin(member) or member for member in members]
    return replace(
        declared,
        kinds=tuple(
            dict.fromkeys(str if origin is Literal else origin for origin in origins if origin is not type(None))
        ),
        choices=tuple(word for member in members if typing.get_origin(member) is Literal for word in member.__args__),
        default=default,
        is_optional=type(None) in members,
    )


def check_values(owner: Callable[..., Any], values: Mapping[str, Any]) -> None:
    for name, parameter in parameters_of(owner).items():
        if name in values:
            parameter.check(name, values[name])


def check_names(owner: Callable[..., Any], names: collections.abc.Iterable[str], label: str, noun: str) -> None:
    """Refuse a name that `owner` does not declare, as in: the method greedy has no option 'steps'."""
    known = list(parameters_of(owner))
    for name in names:
        if name not in known:
            listed = ", ".join(known) or "none"
            raise InputError(f"{label} has no {noun} {quote(name)}{near_match(str(name), known)}; it has {listed}")


def documented(owner: Owner) -> Owner:
    """Add the declared parameters to a docstring, as its numpydoc section."""
    lines = [inspect.cleandoc(owner.__doc__ or ""), "", "Parameters", "----------"]
    for name, parameter in parameters_of(owner).items():
        kind = " or ".join(kind.__name__.lower() for kind in parameter.kinds)
        kind = "{" + ", ".join(map(repr, parameter.choices)) + "}" if parameter.choices else kind
        default = "optional" if parameter.default is None else f"default {parameter.default!r}"
        lines += [f"{name} : {kind}, {default}", f"    {parameter.help}"]
    owner.__doc__ = "\n".join(lines)
    return owner
