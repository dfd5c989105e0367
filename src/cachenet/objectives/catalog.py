"""The objectives by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cachenet.errors import InputError, check_choice
from cachenet.objectives.cost import Cost
from cachenet.objectives.counting import Counting
from cachenet.objectives.fair import Fair
from cachenet.objectives.objective import Objective, names_function
from cachenet.objectives.queue import Queue
from cachenet.objectives.routing import Routing
from cachenet.parameters import check_names, parameters_of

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
    check_names(OBJECTIVES[name], parameters, f"the {name} objective", "parameter")
    for key, value in parameters.items():
        if names_function(value):
            raise InputError(f"the objective's {key} is a Python function, which a plan cannot keep; pass it again")
    return OBJECTIVES[name](**parameters)


def described(record: Mapping[str, Any] | None) -> Objective:
    """A result's objective, for its traits alone. It never refuses: parameters that cannot be used are left out."""
    record = record or {"name": "cost"}
    try:
        return as_objective({key: value for key, value in record.items() if not names_function(value)})
    except InputError:
        return OBJECTIVES.get(str(record.get("name")), Objective)()


def with_flags_on(start: Mapping[str, Any], name: str | None, parameters: Mapping[str, Any]) -> Objective:
    """The recorded objective with these parameters changed, unless `name` asks for another."""
    return as_objective({**(start if name in (None, start["name"]) else {"name": name}), **parameters})


def with_queue(kind: object) -> str | None:
    """The objective that has this kind of queue, if one does."""
    for name, objective in OBJECTIVES.items():
        if (declared := parameters_of(objective).get("queue")) and kind in declared.choices:
            return name
    return None
