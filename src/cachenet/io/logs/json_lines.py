"""JSON Lines: an object on each line. A nested field is named by its path, as in `request.uri`."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from cachenet.errors import InputError
from cachenet.io import limits
from cachenet.io.logs.fields import SAMPLE_ROWS, Fields, Log
from cachenet.io.logs.known import PREFIXES
from cachenet.io.logs.lines import clean, filled_lines, first_lines, log_blocks
from cachenet.io.logs.scan import Piece, Scanner
from cachenet.io.streams import in_threads
from cachenet.model.table import Table

_PREFIX = f"^(?:{'|'.join(PREFIXES)})"
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"\s*:|"((?:[^"\\]|\\.)*+)"|([-+.\w]+)')  # a key, a string, or another value
_FIRST = ""  # in a path: the first of a list, as Caddy writes headers

Leaf = tuple[str, ...]


def _parse(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def fits(lines: list[str]) -> bool:
    """Whether the lines are mostly objects, and not parts of one node-link document."""
    lines = [re.sub(_PREFIX, "", line.lstrip()) for line in lines]
    records = [record for line in lines if line.startswith("{") and (record := _parse(line)) is not None]
    return len(records) * 2 >= max(len(lines), 1) and not isinstance(records[0].get("nodes"), list)


def read_json_lines(log: Log) -> Iterator[tuple[Fields, Table]]:
    sample = first_lines(log.path, SAMPLE_ROWS)
    records = list(map(_parse, _objects(log, sample)))
    paths = {".".join(filter(None, leaf)): leaf for record in records for leaf in _leaves(record or {})}
    if len(paths) > limits.TABLE_COLUMNS:
        paths = dict(list(paths.items())[: limits.TABLE_COLUMNS])
    fields = Fields(log, Table(str(log.path), _picked(records, paths), np.arange(len(records))))
    wanted = {name: paths[name] for name in fields.wanted}

    scanner = _scanner(sample, wanted)

    def cells(block: bytes) -> pl.DataFrame:
        if scanner:
            return scanner.cells(block, careful, fields.wanted)
        frame = _read_at_once(clean(block), wanted)
        return careful(filled_lines(block)) if frame is None else frame

    def careful(lines: pl.Series) -> pl.DataFrame:
        lines = _objects(log, lines)
        is_whole = lines.str.starts_with("{") & lines.str.ends_with("}")
        lines = lines.set(~is_whole, "{}")
        frame = _read_at_once((lines.str.join("\n").item() + "\n").encode(), wanted) if len(lines) else None
        return _picked(list(map(_parse, lines)), wanted) if frame is None else frame

    for frame in in_threads(cells, log_blocks(log.path)):
        yield fields, Table(str(log.path), frame, np.arange(frame.height))


def _scanner(sample: pl.Series, wanted: dict[str, Leaf]) -> Scanner | None:
    """Most servers fill in a template, so their lines differ only in the values. If these do, a scanner for them."""
    line, names = sample[0], {leaf: name for name, leaf in wanted.items()}
    values = [match for match in _TOKEN.finditer(line) if match.lastindex]
    leaves = list(_all_leaves(record)) if (record := _parse(line)) else []
    if not leaves or len(leaves) != len(values) or not names.keys() <= set(leaves):
        return None
    pieces, done = [], 0
    for leaf, value in zip(leaves, values, strict=True):
        start, end = value.span(value.lastindex or 0)
        piece = Piece(line[done:start], names.get(leaf), "\\" * (leaf in names))
        if value[2]:  # without quotes
            piece = piece._replace(only=b"0123456789.-" + b"+Eeflasetrun" * (leaf not in names))
        pieces.append(piece)
        done = end
    scanner = Scanner(pieces, line[done:], may_follow=b"")
    return scanner if scanner.share_of(sample) > 0.8 else None


def _all_leaves(value: Any, leaf: Leaf = ()) -> Iterator[Leaf]:
    """Where each value stands, in the order of the text."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _all_leaves(inner, (*leaf, _FIRST if key == 0 else str(key)))
    else:
        yield leaf


def _objects(log: Log, lines: pl.Series) -> pl.Series:
    for line in lines.filter(lines.str.count_matches(r"[\[{]") > limits.NESTING):
        if limits.is_json_too_deep(line):
            raise InputError(f"{log.path}: a line is nested deeper than the limit of {limits.NESTING} levels")
    return lines.str.replace(_PREFIX, "").str.strip_chars()


def _leaves(record: dict[str, Any]) -> Iterator[Leaf]:
    for key, value in record.items():
        if not key.isprintable() or key in ("", "*") or key.startswith("^"):  # Polars would take these for patterns
            continue
        if isinstance(value, dict):
            yield from ((key, *leaf) for leaf in _leaves(value))
        elif not isinstance(value, list):
            yield (key,)
        elif key.lower().endswith("range"):
            yield key, _FIRST


def _picked(records: list[dict[str, Any] | None], leaves: dict[str, Leaf]) -> pl.DataFrame:
    cells = {name: [_follow(record, leaf) for record in records] for name, leaf in leaves.items()}
    return pl.DataFrame(cells, schema=dict.fromkeys(leaves, pl.String))


def _follow(value: Any, leaf: Leaf) -> str | None:
    for key in leaf:
        if key == _FIRST:
            value = value[0] if isinstance(value, list) and value else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, bool):
        return str(value).lower()
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else None


def _kind(leaves: list[Leaf]) -> Any:
    below = {leaf[0]: [other[1:] for other in leaves if other[:1] == leaf[:1]] for leaf in leaves if leaf}
    if _FIRST in below:
        return pl.List(pl.String)
    return pl.Struct({key: _kind(rest) for key, rest in below.items()}) if below else pl.String


def _read_at_once(block: bytes, wanted: dict[str, Leaf]) -> pl.DataFrame | None:
    """Polars reads a block quickly, but gives up on all of it for one bad line, and recurses without a limit."""
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    if not ((data[np.append(0, ends[:-1] + 1)] == ord("{")) & (data[ends - 1] == ord("}"))).all():
        return None
    opened = np.searchsorted(np.flatnonzero((data | 0x20) == ord("{")), ends)  # [ and { differ in that bit
    if np.diff(opened, prepend=0).max() > limits.NESTING:
        return None
    try:
        frame = pl.read_ndjson(block, schema=_kind(list(wanted.values())).to_schema())
        cells = {}
        for name, leaf in wanted.items():
            cells[name] = frame[leaf[0]]
            for key in leaf[1:]:
                cells[name] = cells[name].list.first() if key == _FIRST else cells[name].struct.field(key)
        found = pl.DataFrame(cells)
    except pl.exceptions.PolarsError:
        return None
    return found.rechunk() if frame.height == len(ends) and set(found.dtypes) == {pl.String} else None
