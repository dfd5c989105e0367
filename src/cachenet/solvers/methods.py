"""The methods by name, and the objectives that each one fits."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from cachenet.errors import InputError, near_match, quote
from cachenet.objectives.base import Objective
from cachenet.solvers.core.ascent import solve_l_method
from cachenet.solvers.core.default import solve_default, solve_exact
from cachenet.solvers.core.problem import Solution
from cachenet.solvers.core.stability import solve_stable, solve_stable_exactly
from cachenet.solvers.published import counting
from cachenet.solvers.published.baselines import solve_popular, solve_random
from cachenet.solvers.published.greedy import solve_greedy
from cachenet.solvers.published.guaranteed import solve_continuous_greedy, solve_relaxation
from cachenet.solvers.routing.methods import ROUTING_METHODS

# A method takes a problem, a control and its own options by keyword.
Method = Callable[..., Solution]

_SIMPLE: dict[str, Method] = {"default": solve_default, "popular": solve_popular, "random": solve_random}
_SUBMODULAR: dict[str, Method] = _SIMPLE | {"greedy": solve_greedy, "continuous-greedy": solve_continuous_greedy}
_WHOLE: dict[str, Method] = {"relaxation": solve_relaxation, "exact": solve_exact}

METHODS: dict[str, dict[str, Method]] = {
    "cost": _SUBMODULAR | _WHOLE,
    "fair": _SUBMODULAR | _WHOLE,
    "randomized fair": _SUBMODULAR | {"l-method": solve_l_method},
    "queue": _SUBMODULAR | _WHOLE | {"default": solve_stable, "exact": solve_stable_exactly},
    "counting": _SIMPLE
    | {
        "exact": solve_exact,
        "frank-wolfe": counting.solve_frank_wolfe,
        "equal-then-uniform": counting.solve_equal_then_uniform,
        "uniform-then-equal": counting.solve_uniform_then_equal,
        "equal-then-greedy": counting.solve_equal_then_greedy,
    },
    "routing": ROUTING_METHODS,
}


def find_method(objective: Objective, name: str, options: Mapping[str, Any]) -> Method:
    """The method of this name, if it fits the objective and takes these options."""
    kind = "randomized fair" if getattr(objective, "randomized", False) else objective.name
    fitting = METHODS[kind]
    if not isinstance(name, str) or name not in fitting:
        if any(name in methods for methods in METHODS.values() if isinstance(name, str)):
            fault = f"the method {quote(name)} does not fit the {kind} objective"
        else:
            fault = f"there is no method {quote(name)}{near_match(str(name), fitting)}"
        raise InputError(f"{fault}; those that fit: {', '.join(fitting)}")
    known = list(inspect.signature(fitting[name]).parameters)[2:]
    for key in options:
        if key not in known and hasattr(objective, key):
            raise InputError(f"{key} is a parameter of the objective: pass {type(objective).__name__}({key}=...)")
        if key not in known:
            listed = f"it has {', '.join(known)}" if known else "it has none"
            raise InputError(f"the method {name} has no option {quote(key)}{near_match(key, known)}; {listed}")
    return fitting[name]
