"""The table of policies, and the ways to name one."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from cachenet.errors import InputError, check_choice, near_match, quote
from cachenet.simulation.adaptive.ascent import Adaptive
from cachenet.simulation.adaptive.greedy import Greedy
from cachenet.simulation.adaptive.pga import GradientAscent
from cachenet.simulation.eviction.catalog import RULES
from cachenet.simulation.policies.base import Policy

POLICIES: dict[str, Callable[..., Policy]] = {
    **RULES,
    "greedy": Greedy,
    "pga": GradientAscent,
    "adaptive": Adaptive,
}


def split_options(policy: str | Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and options in `"pga:period=5,smoothing=true"` or `{"name": "pga", "period": 5}`."""
    if isinstance(policy, Mapping):
        if "name" not in policy:
            raise InputError(
                "a policy given as a dict needs a name; to simulate a placement, pass evaluate's plan of it"
            )
        return str(policy.get("name")), {str(key): value for key, value in policy.items() if key != "name"}
    name, _, text = policy.partition(":")
    options = {}
    for pair in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not key or key in options:
            raise InputError(f"the policy {quote(policy)} must be written as name:option=value,option=value")
        options[key] = _value(value)
    return name.strip(), options


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def label_of(name: str, options: Mapping[str, Any]) -> str:
    given = ",".join(
        f"{key}={str(value).lower() if isinstance(value, bool) else value}"
        for key, value in options.items()
        if value is not None
    )
    return f"{name}:{given}" if given else name


def maker_of(name: str) -> Callable[..., Policy]:
    check_choice("policy", name, POLICIES)
    return POLICIES[name]


def option_names(maker: Callable[..., Policy]) -> list[str]:
    return [name for name, given in inspect.signature(maker).parameters.items() if given.kind is given.KEYWORD_ONLY]


def check_options(name: str, known: list[str], options: Mapping[str, Any]) -> None:
    for option in options:
        if option not in known:
            raise InputError(
                f"the policy {name} has no option {quote(option)}{near_match(option, known)}; it has {', '.join(known)}"
            )
