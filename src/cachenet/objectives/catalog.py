"""The objectives by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from cachenet.errors import InputError, check_choice, near_match, quote
from cachenet.objectives.base import Objective, names_function
from cachenet.objectives.cost import Cost
from cachenet.objectives.counting import Counting
from cachenet.objectives.fair import Fair
from cachenet.objectives.queue import Queue
from cachenet.objectives.routing import Routing

OBJECTIVES: dict[str, type[Objective]] = {
    "cost": Cost,
    "fair": Fair,
    "queue": Queue,
    "counting": Counting,
    "routing": Routing,
}

ObjectiveLike = str | Mapping[str, Any] | Objective


def as_objective(objective: ObjectiveLike) -> Objective:
    """Take an objective itself, its name, or the record that a plan keeps of it."""
    if isinstance(objective, Objective):
        return objective
    parameters = dict(objective) if isinstance(objective, Mapping) else {"name": objective}
    name = str(parameters.pop("name", None))
    check_choice("objective", name, OBJECTIVES)
    known = [field.name for field in fields(OBJECTIVES[name])]
    for key, value in parameters.items():
        if key not in known:
            raise InputError(
                f"the {name} objective has no parameter {quote(key)}{near_match(str(key), known)}; "
                f"it has {', '.join(known)}"
            )
        if names_function(value):
            raise InputError(f"the objective's {key} is a Python function, which a plan cannot keep; pass it again")
    return OBJECTIVES[name](**parameters)
