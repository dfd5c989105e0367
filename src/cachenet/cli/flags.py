"""Flags and their help, made from declared parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, TypeVar

from typer import Option

from cachenet.parameters import Parameter, parameters_of

Command = TypeVar("Command", bound=Callable[..., None])
Owners = Mapping[str, Callable[..., Any]]


def with_flags(owners: Owners, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each parameter of the owners. Its `**flags` gets them, as None unless they are given.

    Help says which of the named owners take each flag.
    """

    def add(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=_option(name, declared))
            for name, declared in _declarations(owners).items()
            if name not in without
        ]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        command.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        return command

    return add


def given(flags: Mapping[str, Any], owners: Owners) -> dict[str, Any]:
    """Those flags of the owners that the user gave."""
    return {name: flags[name] for name in _declarations(owners) if flags.get(name) is not None}


def _declarations(owners: Owners) -> dict[str, dict[Parameter, list[str]]]:
    """By name: each way in which it is declared, and by whom."""
    found: dict[str, dict[Parameter, list[str]]] = {}
    for label, owner in owners.items():
        for name, parameter in parameters_of(owner).items():
            if not parameter.is_function:
                found.setdefault(name, {}).setdefault(parameter, []).append(label)
    return found


def _option(name: str, declared: dict[Parameter, list[str]]) -> Any:
    kinds, flag = {kind for parameter in declared for kind in parameter.kinds}, name.replace("_", "-")
    kind: Any = next(kind for kind in (str, float, int, bool) if kind in kinds)
    words = " ".join(_help(parameter, labels) for parameter, labels in declared.items())
    spelling = f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}"
    return Annotated[kind | None, Option(spelling, help=words, metavar=next(iter(declared)).metavar)]


def _help(parameter: Parameter, labels: list[str]) -> str:
    words = [f"[{', '.join(labels)}]"] if any(labels) else []
    words.append(parameter.help)
    if parameter.choices:
        marked = (f"{choice} (default)" if choice == parameter.default else choice for choice in parameter.choices)
        words.append(f"One of {', '.join(marked)}.")
    elif parameter.default not in (None, inspect.Parameter.empty) and parameter.default is not False:
        default = "on" if parameter.default is True else parameter.default
        words.append(f"Default {default:g}." if isinstance(default, float) else f"Default {default}.")
    return " ".join(words)
