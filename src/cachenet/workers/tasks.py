"""What every worker does: call a function, known by its name, on a task in JSON."""

from __future__ import annotations

import json
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from cachenet.errors import InputError
from cachenet.version import __version__


class Done(NamedTuple):
    """The end of one task: what the function returned, or why it did not."""

    number: int  # the task's place in the list, from 0
    result: Any = None
    error: str | None = None


def order(function: Callable[[Any], Any], task: Any) -> str:
    """One line of ASCII, which no platform's encoding or line ending can change."""
    module, name = function.__module__, function.__qualname__
    if module == "__main__" or not name.isidentifier():
        raise TypeError(f"a worker cannot import {name}; define it at the top level of a module")
    return json.dumps({"version": __version__, "module": module, "function": name, "task": task})


def carry_out(text: str) -> str:
    """From an order to its reply. Only an interrupt escapes."""
    try:
        asked = json.loads(text)
        if asked["version"] != __version__:
            raise InputError(f"the worker has cachenet {__version__}, but the work was started with {asked['version']}")
        function = getattr(import_module(asked["module"]), asked["function"])
        return json.dumps({"result": function(asked["task"])}, allow_nan=False)
    except InputError as error:
        return json.dumps({"error": str(error)})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})
