"""The entries of a sweep file's lists. A setting that is a list makes one entry for each of its values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from cachenet.errors import InputError, near_match, quote

MOST_CELLS = 1_000_000

Settings = dict[str, Any]


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place before the message of any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_keys(table: Any, known: Collection[str]) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table, not {quote(table)}")
    for key in table:
        if key not in known:
            raise InputError(f"there is no key {quote(key)}{near_match(key, known)}; the keys are {', '.join(known)}")


def check_text(name: str, value: Any) -> None:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be text, not {value!r}")


def check_size(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"this makes more than the limit of {MOST_CELLS:,} cells")


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def named(entry: Any, key: str = "name") -> Settings:
    """An entry as a table. Plain text is short for `{key = text}`."""
    if isinstance(entry, str):
        return {key: entry}
    if not isinstance(entry, dict):
        raise InputError(f"expected a name or a table, not {quote(entry)}")
    return entry


def variants(table: Settings) -> list[Settings]:
    """Every combination of the values in the table's lists, those of inner tables included."""
    choices = []
    for key, value in table.items():
        if value == []:
            raise InputError(f"{key} is an empty list")
        choices.append([variant for one in listed(value) for variant in _values(key, one)])
    check_size(math.prod(map(len, choices)))
    return [dict(zip(table, values, strict=True)) for values in itertools.product(*choices)]


def _values(key: str, value: Any) -> list[Any]:
    if isinstance(value, dict):
        return variants(value)
    if isinstance(value, list):
        raise InputError(f'{key} has a list within a list; write a range as text, such as "1:100"')
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"{key} must be text, a finite number, true or false, not {quote(value)}")
    return [value]


def replaced(table: Settings, changes: Settings) -> Settings:
    """Change those settings that the table already gives."""
    return {key: changes.get(key, value) for key, value in table.items()}


def flattened(prefix: str, table: Settings) -> Settings:
    """The settings under their column names, such as `method.steps`."""
    flat: Settings = {}
    for key, value in table.items():
        flat |= flattened(f"{prefix}.{key}", value) if isinstance(value, dict) else {f"{prefix}.{key}": value}
    return flat
