"""Logs whose lines have a fixed layout, given in nginx's or Apache's notation."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cachenet.errors import InputError, quote
from cachenet.io.logs.directives import parse_layout
from cachenet.io.logs.fields import SAMPLE_ROWS, Fields, Log, request_parts
from cachenet.io.logs.lines import filled_lines, first_lines, log_blocks
from cachenet.io.logs.scan import Piece, Scanner
from cachenet.io.streams import in_threads
from cachenet.model.table import Table

METHOD, URL = "request.method", "request.url"  # the parts of $request
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
# The values that a kind of field may have.
_PATTERNS = {
    "number": rf"\+?{_NUMBER}|-",
    "integer": "-?[0-9]+",
    "numbers": r"[-0-9. \t]*",
    "status": "[0-9]{3}|-1?|0",
    "word": "[A-Za-z_.]+",
    "date": r"(?:[0-9]{1,2}/[A-Za-z]{3}/[0-9]{4}:|[0-9]{4}-[0-9]{2}-[0-9]{2}[T ])[0-9:.,]+(?: ?(?:[+-][0-9:]+|Z|UTC))?",
    "request": r"(?:[^\\]|\\.)*?",  # a URL may hold spaces and quotes, and a scanner's request may be any text
    "free": ".*?",
    "mark": r"\??",
    "quotable": r'"(?:[^"\\]|\\.)*"|[^ \t"]*',
}
_KINDS = {
    "number": "size|.*bytes_sent|msec|count|request_time|request_length",
    "status": "status",
    "date": "time_local|time_iso8601",
    "request": "request",
    "free": "remote_user|http_user_agent|http_cookie",
    "list": "remote_addr|upstream_.*|.*forwarded_for",
    "mark": "is_args",
}
_ALPHABETS = {"number": b"0123456789.-", "integer": b"0123456789-", "status": b"0123456789-"}


@dataclass(frozen=True)
class Variable:
    before: str
    name: str  # empty if it is never needed
    kind: str  # a key of the patterns, `list`, a number of words, or empty
    stop: str  # the character after it, or none if a variable follows at once

    @property
    def columns(self) -> tuple[str, ...]:
        return (METHOD, URL) if self.kind == "request" else (self.name,)

    def pattern(self) -> str:
        stop = _escape(self.stop) + " \\t" * (self.stop in (" ", ""))
        word = f"[^{stop}]" + ("+" if self.stop == " " else "*")
        if self.stop == '"':
            word = r'(?:[^"\\]|\\.)*'
        elif self.stop in ("", ":") or self.name == "args":
            word = {"uri": '[^ ?"]*', "args": '[^ "]*'}.get(self.name, '[^ /"]*' if "host" in self.name else '[^ "]*')
        value, more = _PATTERNS.get(self.kind, word), ""
        if self.kind.isdigit():
            value = "[^ ]+ +" * (int(self.kind) - 1) + (word if self.stop == " " else ".+?")
        elif self.kind == "list" and self.stop == " ":  # of which the first counts
            value, more = "[^ ,]+", "(?:(?:, ?| : )[^ ,]+)*"
        return _escape(self.before).replace(" ", "[ \\t]+") + f"({'' if self.name else '?:'}{value}){more}"

    def pieces(self, wanted: Collection[str]) -> list[Piece] | None:
        """How to scan it, or None if its end cannot be told by the next character."""
        name = self.name if self.name in wanted else None
        is_time = self.kind == "date" or self.kind.isdigit()
        is_loose = self.kind == "free" and self.stop == " " and self.name != "remote_user"
        if not self.stop or is_loose or (is_time and self.stop in ":/-.+"):
            return None
        if self.kind == "request":
            method, url = (column if column in wanted else None for column in self.columns)
            version = Piece(" HTTP/", None, only=b"0123456789.")
            return [Piece(self.before, method, only=bytes(range(65, 91))), Piece(" ", url, '"'), version]
        words = int(self.kind) if self.kind.isdigit() else 1 + (self.name == "time_local" and self.stop == " ")
        without = "\\" if self.stop == '"' else "," * (self.kind == "list" and self.stop == " ")
        without += '"' * (self.kind == "quotable")
        only = {"only": _ALPHABETS[self.kind]} if self.kind in _ALPHABETS else {}
        return [Piece(" " if word else self.before, name, without, **only) for word in range(words)]


def _escape(text: str) -> str:
    return re.sub(r"[\\.+*?()|\[\]{}^$&~-]", r"\\\g<0>", text)


class Line:
    """One layout of a line. Anything may follow it."""

    def __init__(self, text: str) -> None:
        parts, self.after, self.time_format = parse_layout(text)
        stops = [*(before[:1] for before, _, _ in parts[1:]), self.after[:1] or " "]
        self.variables: list[Variable] = []
        for (before, name, kind), stop in zip(parts, stops, strict=True):
            kind = kind or next((kind for kind, names in _KINDS.items() if re.fullmatch(names, name)), "")
            if not (kind in (*_PATTERNS, "list", "") or re.fullmatch("[1-9]", kind)):
                raise InputError(f"the log format {quote(text)} has an unknown kind of field, {quote(kind)}")
            is_repeat = any(name == other.name for other in self.variables)
            self.variables.append(Variable(before, "" if name == "_" or is_repeat else name, kind, stop))
        self.names = [column for variable in self.variables if variable.name for column in variable.columns]
        end = _escape(self.after).replace(" ", "[ \\t]+") or r"(?:\s|$)"
        self.pattern = "^" + "".join(variable.pattern() for variable in self.variables) + end

    def cells(self, lines: pl.Series) -> pl.DataFrame:
        """All null for a line that does not fit."""
        columns: dict[str, pl.Series] = {}
        named = [variable for variable in self.variables if variable.name]
        groups = lines.str.extract_groups(self.pattern).struct.unnest() if named else ()
        for variable, cells in zip(named, groups, strict=True):
            if variable.kind == "quotable":
                cells = cells.str.strip_prefix('"').str.strip_suffix('"')
            parts = request_parts(cells) if variable.kind == "request" else [cells]
            columns |= zip(variable.columns, parts, strict=True)
        return pl.DataFrame(columns)

    def scanner(self, wanted: Collection[str]) -> Scanner | None:
        """It stops at the text after the last field that is wanted."""
        needed = [at for at, variable in enumerate(self.variables) if set(variable.columns) & set(wanted)]
        count = max(needed, default=-1) + 1
        pieces = [variable.pieces(wanted) for variable in self.variables[:count]]
        if not pieces or None in pieces:
            return None
        after = self.variables[count].before if count < len(self.variables) else self.after
        return Scanner([piece for some in pieces for piece in some or ()], after)


line_of = functools.lru_cache(maxsize=256)(Line)


@dataclass(frozen=True)
class Layout:
    name: str
    texts: Sequence[str]  # a line that does not fit the first is tried with the others
    roles: dict[str, str] = field(default_factory=dict)  # that the names do not tell
    time_format: str | None = None

    def fits(self, lines: pl.Series) -> pl.Series:
        return lines.str.contains("|".join(line_of(text).pattern for text in self.texts))

    def cells(self, lines: pl.Series) -> pl.DataFrame:
        found, left = [], lines.to_frame("line").with_row_index("row")
        for line in map(line_of, self.texts):
            fits = left["line"].str.contains(line.pattern)
            found.append(line.cells(left["line"].filter(fits)).with_columns(left["row"].filter(fits).alias(" row")))
            left = left.filter(~fits)
        return pl.concat([*found, left.select(pl.col("row").alias(" row"))], how="diagonal").sort(" row").drop(" row")

    def read(self, log: Log) -> Iterator[tuple[Fields, Table]]:
        line = line_of(self.texts[0])
        log.time_format = self.time_format or line.time_format
        sample = self.cells(first_lines(log.path, SAMPLE_ROWS))
        fields = Fields(log, _table(log, sample), self.roles)
        if "blocks" in sample.columns:
            fields.roles["blocks"] = log.roles["blocks"] = "blocks"
            fields.wanted.append("blocks")
        scanner = line.scanner(fields.wanted)

        def cells(block: bytes) -> pl.DataFrame:
            if scanner is None:
                return self.cells(filled_lines(block))
            return scanner.cells(block, self.cells, fields.wanted)

        for frame in in_threads(cells, log_blocks(log.path)):
            yield fields, _table(log, frame)


def _table(log: Log, frame: pl.DataFrame) -> Table:
    return Table(str(log.path), frame, np.arange(frame.height))
