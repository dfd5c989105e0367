"""Runs on disk, as JSON."""

from __future__ import annotations

import math
import types
import typing
from collections.abc import Iterable
from dataclasses import MISSING, fields
from typing import Any

from cachenet.errors import InputError, quote
from cachenet.io.files import PathLike, read_result, write_result
from cachenet.simulation.run import Run

Record = typing.TypeVar("Record")


def save_runs(runs: Run | Iterable[Run], path: PathLike) -> None:
    """Save runs in one JSON file.

    Parameters
    ----------
    runs : Run or list of Run
        What to save.
    path : path
        The file to write.
    """
    runs = [runs] if isinstance(runs, Run) or not isinstance(runs, Iterable) else list(runs)
    for run in runs:
        if not isinstance(run, Run):
            raise InputError(f"{path}: only runs can be saved here, not a {type(run).__name__}")
    write_result({"runs": [{field.name: getattr(run, field.name) for field in fields(Run)} for run in runs]}, path)


def load_runs(path: PathLike) -> list[Run]:
    """Read saved runs.

    Parameters
    ----------
    path : path
        A file that `save_runs` or `cachenet simulate --out` wrote.

    Returns
    -------
    list of Run
    """
    records = read_result(path).get("runs")
    if not isinstance(records, list):
        raise InputError(f"{path}: not a file of runs: it has no list named runs")
    return [from_record(Run, record, f"{path}, run {number}") for number, record in enumerate(records)]


def from_record(kind: type[Record], record: Any, source: str) -> Record:
    """A dataclass from its fields as JSON has them, each checked against its type."""
    if not isinstance(record, dict):
        raise InputError(f"{source}: expected a JSON object")
    kinds = typing.get_type_hints(kind)
    for field in fields(typing.cast(Any, kind)):
        if field.name in record and not _is_a(record[field.name], kinds[field.name]):
            raise InputError(f"{source}: {field.name} cannot be {quote(record[field.name])}")
        if field.name not in record and field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"{source}: it has no {field.name}")
    return kind(**{key: value for key, value in record.items() if key in kinds})


def _is_a(value: Any, kind: Any) -> bool:
    outer, inner = typing.get_origin(kind), typing.get_args(kind)
    if outer in (types.UnionType, typing.Union):
        return any(_is_a(value, choice) for choice in inner)
    if outer in (list, dict):
        return type(value) is outer and all(_is_a(v, inner[-1]) for v in (value.values() if outer is dict else value))
    if type(value) is float:
        return math.isfinite(value) and kind in (float, Any)
    return kind is Any or type(value) is kind or (kind is float and type(value) is int)
