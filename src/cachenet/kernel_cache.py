"""Compiled kernels on disk, each under a digest of all that went into it.

Numba's own cache checks only a kernel's own file, so it would run old helpers and constants from the others. It also
lets a damaged file or a full disk end the program. Here a kernel is compiled again exactly when its code, or anything
that its code names, has changed, or when its file cannot be read.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
import types
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

CHECKSUM_BYTES = 32


class KernelCache(NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache also loads all that compiling needs, SciPy included, which takes a third of a second.
        rtsys.initialize(context)
        for path in self._paths(signature, context):
            with contextlib.suppress(OSError):
                saved = path.read_bytes()
                if saved[:CHECKSUM_BYTES] == hashlib.sha256(saved[CHECKSUM_BYTES:]).digest():
                    return compiler.CompileResult._rebuild(context, *pickle.loads(saved[CHECKSUM_BYTES:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        compiled = serialize.dumps(result._reduce())
        for path in self._paths(signature, result.target_context):
            scratch = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch.write_bytes(hashlib.sha256(compiled).digest() + compiled)
                scratch.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    scratch.unlink()

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        machine = sys.version, numba.__version__, np.__version__, context.codegen().magic_tuple()
        checks_bounds = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        key = _hash(repr((_digest(self.dispatcher, ()), [_layout(kind) for kind in signature], machine, checks_bounds)))
        return [folder / f"{self.dispatcher.__name__}-{key}.nbc" for folder in _folders()]


def _folders() -> list[Path]:
    """Where kernels are kept. The first that can be written takes the new ones."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "cachenet")]
    return [Path(__file__).parent / "__pycache__", Path(AppDirs("cachenet", False).user_cache_dir)]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _layout(kind: Any) -> Any:
    """An argument's type. Numba's name for a named tuple leaves out its module and its fields."""
    if not hasattr(kind, "types"):
        return str(kind)
    return _describe(getattr(kind, "instance_class", None), (), ()), [_layout(member) for member in kind.types]


def _digest(dispatcher: Any, callers: tuple[Any, ...]) -> str:
    function = dispatcher.py_func
    if not hasattr(function, "digest"):
        options = {key: sorted(on) if isinstance(on, set) else on for key, on in dispatcher.targetoptions.items()}
        function.digest = _hash(repr((options, _source(function, callers))))
        # Kernels made by one factory share a name, and their symbols must not clash when loaded together.
        function.__qualname__ += f"_{function.digest[:8]}"
    return function.digest


def _source(function: Any, callers: tuple[Any, ...]) -> Any:
    """A function's code, and the value of every global and closure variable that it reads."""
    codes = list(_nested(function.__code__))
    names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__defaults__, *(constant for code in codes for constant in code.co_consts)]
    described = [_describe(value, names, (*callers, function)) for value in values]
    return function.__module__, function.__name__, [(code.co_code, code.co_names) for code in codes], described


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _describe(value: Any, names: tuple[str, ...], callers: tuple[Any, ...]) -> Any:
    """A value in a form whose repr is the same in every process. `names` are the attributes that may be read of it."""
    if isinstance(value, types.CodeType) or any(getattr(value, "py_func", value) is caller for caller in callers):
        return None
    if hasattr(value, "py_func"):
        return _digest(value, callers)
    if hasattr(value, "_defn"):  # an intrinsic
        return _source(value._defn, callers)
    if isinstance(value, types.ModuleType):
        own = [getattr(value, name, None) for name in names] if value.__name__.startswith("cachenet.") else []
        return value.__name__, [_describe(member, (), callers) for member in own]
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(member, names, callers) for member in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if callable(value):
        return [getattr(value, key, None) for key in ("__module__", "__name__", "_fields", "_field_defaults")]
    return repr(value)
