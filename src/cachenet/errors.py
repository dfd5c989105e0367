"""The errors and notes that users see, and the checks of single arguments that raise them."""

from __future__ import annotations

import difflib
import itertools
import math
import numbers
import warnings
from collections.abc import Collection, Iterable
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class InfeasibleError(Exception):
    """No plan was found that keeps every link within its bandwidth, or every queue stable.

    Attributes
    ----------
    plan : Plan
        The plan that comes closest, marked `feasible=False`.
    proven : bool
        Whether it is proven that no feasible plan exists.
    """

    def __init__(self, message: str, plan: Any = None, proven: bool = False) -> None:
        super().__init__(message)
        self.plan = plan
        self.proven = proven


class InputNote(UserWarning):
    """Something about the input that deserves a look but does not stop the work."""


def note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=3)


def quote(text: object) -> str:
    """Quote a user's text for a message: shortened, with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def near_match(word: str, known: Iterable[str]) -> str:
    """Return " (did you mean 'x'?)", or nothing when no known word is close."""
    folded = {name.casefold(): name for name in itertools.islice(known, 100_000)}
    close = difflib.get_close_matches(word[:200].casefold(), folded, n=1)
    return f" (did you mean {quote(folded[close[0]])}?)" if close else ""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        hint = near_match(str(value), choices)
        raise InputError(f"{name} cannot be {quote(value)}{hint}; choose from {', '.join(choices)}")


def check_number(name: str, value: Any, least: float = 0, most: float = math.inf, *, above: bool = False) -> None:
    """Require a finite number from `least` (or, with `above`, beyond it) to `most`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not least <= value <= most or (above and value == least):
        limits = f"above {least:g}" if above else f"of at least {least:g}"
        limits += f" and at most {most:g}" if most < math.inf else ""
        raise InputError(f"{name} must be a finite number {limits}, not {value!r}")


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> None:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        limits = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")


def check_function(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a Python function, not {value!r}")


def check_kind(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        hint = ", as from load_scenario or scenario_from_graph" if kind.__name__ == "Scenario" else ""
        raise InputError(f"{name} must be a {kind.__name__}{hint}, not a {type(value).__name__}")
