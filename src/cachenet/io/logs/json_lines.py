"""JSON Lines: an object on each line. A nested field is named by its path, as in `request.uri`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from cachenet.errors import InputError
from cachenet.io import limits
from cachenet.io.files import PathLike
from cachenet.io.logs.fields import Fields
from cachenet.io.logs.lines import line_batches
from cachenet.model.table import Table

_SAMPLE_LINES = 1000  # in which the fields are looked for

Leaf = tuple[str, ...]


def _parse(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def fits(lines: list[str]) -> bool:
    """Whether the lines are mostly objects, and not parts of one node-link document."""
    records = [record for line in lines if line.startswith("{") and (record := _parse(line)) is not None]
    return len(records) * 2 >= max(len(lines), 1) and not isinstance(records[0].get("nodes"), list)


def read_json_lines(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    fields, wanted = None, {}
    for batch in line_batches(path):
        lines = batch["line"]
        if lines.is_empty():
            continue
        for line in lines.filter(lines.str.count_matches(r"[\[{]") > limits.NESTING):
            if limits.is_json_too_deep(line):
                raise InputError(f"{path}: a line is nested deeper than the limit of {limits.NESTING} levels")
        if fields is None:
            paths = {".".join(leaf): leaf for line in lines[:_SAMPLE_LINES] for leaf in _leaves(_parse(line) or {})}
            fields = Fields(path, list(paths), columns)
            wanted = {name: paths[name] for name in fields.roles.values()}
        cells = _read_at_once(lines, wanted)
        if cells is None:
            records = list(map(_parse, lines))
            cells = pl.DataFrame(
                {name: [_follow(record, leaf) for record in records] for name, leaf in wanted.items()},
                schema=dict.fromkeys(wanted, pl.String),
            )
        yield fields.requests(Table(str(path), cells, np.arange(cells.height)))


def _leaves(record: dict[str, Any]) -> Iterator[Leaf]:
    for key, value in record.items():
        if not key.isprintable():
            continue
        if isinstance(value, dict):
            yield from ((key, *leaf) for leaf in _leaves(value))
        elif not isinstance(value, list):
            yield (key,)


def _follow(value: Any, leaf: Leaf) -> str | None:
    for key in leaf:
        value = value.get(key) if isinstance(value, dict) else None
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else None


def _schema(leaves: list[Leaf]) -> dict[str, Any]:
    below = {leaf[0]: [other[1:] for other in leaves if other[0] == leaf[0] and other[1:]] for leaf in leaves}
    return {key: pl.Struct(_schema(rest)) if rest else pl.String for key, rest in below.items()}


def _read_at_once(lines: pl.Series, wanted: dict[str, Leaf]) -> pl.DataFrame | None:
    """Polars reads a batch quickly, but gives up on all of it for one bad line."""
    if not (lines.str.starts_with("{") & lines.str.ends_with("}")).all():
        return None
    try:
        frame = pl.read_ndjson(lines.str.join("\n").item().encode(), schema=_schema(list(wanted.values())))
        cells = {}
        for name, leaf in wanted.items():
            cells[name] = frame[leaf[0]]
            for key in leaf[1:]:
                cells[name] = cells[name].struct.field(key)
    except pl.exceptions.PolarsError:
        return None
    return pl.DataFrame(cells) if frame.height == len(lines) else None
