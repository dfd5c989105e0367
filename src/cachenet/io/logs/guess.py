"""Work out the layout of lines that fit no known one, from their keys (logfmt, LTSV) or else from their values."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import polars as pl

from cachenet.io.logs.layouts import Layout
from cachenet.io.logs.roles import HOST, Casting, share

_SEPARATORS = "\t|;, "
_MOST_FIELDS = 60
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_SPACED_TIME = r"[0-9]{1,4}[-/.]\w{1,3}[-/.][0-9]{2,4}[ :][0-9]{1,2}:[0-9:.,]+(?: [+-][0-9]{4})?(?= |$)"
_VARIABLES = {"item": "url", "host": "vhost", "range": "http_range"}


class Guess(NamedTuple):
    text: str
    doubt: str  # what the user must settle; empty if the values leave no choice

    @property
    def layout(self) -> Layout:
        has_keys = re.search(r'[=:][\["]?\$', self.text) and not self.doubt
        return Layout("keys and values" if has_keys else f"--log-format '{self.text}'", [self.text])


class _Field(NamedTuple):
    key: str  # with its = or colon, if it has one
    marks: str  # the quotes or brackets around every value
    kind: str
    values: pl.Series

    def spelled(self, name: str) -> str:
        variable = f"${{{name}:{self.kind}}}" if self.kind else f"${name}"
        return self.key + self.marks[:1] + variable + self.marks[1:]


def guess_layout(lines: pl.Series) -> Guess | None:
    """None unless some field holds URLs or request lines, or is named as an item."""
    lines = lines.filter(lines.str.len_bytes() < 5000)
    lines = lines[int(not lines.head(1).str.contains("[0-9]").all()) :]  # a header
    for separator in _SEPARATORS:
        is_divided = share(lines.str.count_matches(separator, literal=True) >= 2) > 0.9
        if is_divided and (guess := _name(_fields(lines, separator), separator)):
            return guess if share(guess.layout.fits(lines)) > 0.8 else None
    return None


def _fields(lines: pl.Series, separator: str) -> list[_Field]:
    key = r"[A-Za-z_][\w.-]*" + (":(?!//)" if separator == "\t" else "=")
    value = rf"{_QUOTED}|\[[^\]]*\]|{_SPACED_TIME}|[^ ]*" if separator == " " else f"{_QUOTED}|[^{separator}]*"
    token = re.compile(f"({key})?({value})(?: +|$)" if separator == " " else f"({key})?({value})(?:[{separator}]|$)")
    rows = [token.findall(line)[:-1][:_MOST_FIELDS] for line in lines]
    width, fields = sorted(map(len, rows))[len(rows) // 10], []
    for cells in zip(*(row[:width] for row in rows if len(row) >= width), strict=True):
        usual, count = Counter(key for key, _ in cells).most_common(1)[0]
        usual = usual if count > 0.8 * len(cells) else ""
        values = pl.Series([text if usual else key + text for key, text in cells], dtype=pl.String)
        marks = next((ends for ends in ('""', "[]") if values.str.contains(rf"^\{ends[0]}.*\{ends[1]}$").all()), "")
        kind = ""
        if marks:
            values = values.str.slice(1).str.head(-1)
        elif values.str.starts_with('"').any() or (usual and separator == " "):
            kind, values = "quotable", values.str.strip_chars('"')
        elif separator == " " and (spaces := values[0].count(" ")):
            kind = str(min(spaces + 1, 9))
        fields.append(_Field(usual, marks, kind, values.replace(["-", ""], None)))
    return fields


def _name(fields: list[_Field], separator: str) -> Guess | None:
    names = [re.sub(r"\W", "_", field.key[:-1]) or f"field{at}" for at, field in enumerate(fields)]
    casting = Casting({name: field.values for name, field in zip(names, fields, strict=True)}, {})
    roles, values = casting.roles, casting.values
    if not roles.keys() & {"item", "request"}:
        return None
    unused = [name for name, field in zip(names, fields, strict=True) if not field.key and name not in roles.values()]
    hosts = [name for name in unused if share(values[name].str.contains(HOST)) > 0.9]
    if len(hosts) == 1 and "client" in roles:  # or else they could be the clients' names
        roles.setdefault("host", hosts[0])
    unclear = [role for role in ("time", "status", "client") if role not in roles and casting.candidates(role)]
    numbers = [name for name in unused if share(values[name].str.contains("^[0-9]+$")) > 0.9]
    if numbers and "size" not in roles:
        # A duration or a request's size is a number too. Only a lone number after the status is surely the size.
        varied = [name for name in numbers if values[name].n_unique() > 1] or numbers
        later = [name for name in varied if "status" in roles and names.index(name) > names.index(roles["status"])]
        roles["size"] = (later or varied)[0]
        unclear += ["size"] * (len(varied) > 1 or not later)
    variable = {name: _VARIABLES.get(role, role) for role, name in roles.items()}
    spelled = [
        field.spelled(name if field.key and variable.get(name) != "request" else variable.get(name, "_"))
        for name, field in zip(names, fields, strict=True)
    ]
    last = max(at for at, name in enumerate(names) if name in variable)
    text = separator.join(spelled[: last + 1]) + separator * (last + 1 < len(names) and separator != " ")
    if "time" not in (*roles, *unclear) and "date" not in roles:
        unclear.append("time")
    doubt = f"it is not clear which field holds the {' or the '.join(unclear)}" if unclear else ""
    return Guess(text.replace("\t", "\\t"), doubt)
