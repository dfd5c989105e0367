"""Many files have lines of two or three words and are no edge list. These are the signs."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from cachenet.io.topologies.survey import Survey

HEADER_CURE = "If it is an edge list, add a header, such as: source target weight"

_OTHER_FORMATS = {
    "Pajek": r"(?i)^\*(?:vertices|network)\b",
    "Graphviz": r"^[ \t]*(?:strict )?(?:di)?graph\b[^\n{]{0,200}\{[ \t]*$",
    "DIMACS": r"^p \w+ \d+ \d+",
    "GT-ITM": r"^GRAPH \(#nodes",
}


class Row(NamedTuple):
    line: int
    source: str
    target: str
    values: dict[str, Any]
    has_bare_number: bool


def refuse_other_formats(text: str, survey: Survey) -> None:
    for name, mark in _OTHER_FORMATS.items():
        if re.search(mark, text[: 1 << 16], re.MULTILINE):
            survey.format = ""
            survey.fail(None, f"looks like a {name} file, which is not read; convert it to GraphML or an edge list")


def check_rows(rows: list[Row], text: str, survey: Survey) -> None:
    """Refuse a list without a header if its values speak for another reading."""
    if doubt := _punctuation(rows) or _two_sections(rows, text) or _counts(rows) or _matrix(rows) or _ragged(rows):
        survey.fail(doubt[0], f"{doubt[1]}. {HEADER_CURE}")


def _punctuation(rows: list[Row]) -> tuple[int, str] | None:
    if all(row.source.endswith(":") and not row.source.endswith("::") for row in rows):
        return rows[0].line, "each line starts with a name and a colon, as in a list of neighbours"
    signs = (row.line for row in rows if re.fullmatch(r"[-<>=:|→↔]+", row.target))
    return next(((line, "has a sign where the second node belongs") for line in signs), None)


def _two_sections(rows: list[Row], text: str) -> tuple[int, str] | None:
    """A table of nodes, a comment, and then links between those nodes, as in the Trivial Graph Format."""
    at = next((at for at in range(2, len(rows)) if rows[at].line > rows[at - 1].line + 1), None)
    if at is None:
        return None
    listed = {row.source for row in rows[:at]}
    between = " ".join(text.split("\n", rows[at].line)[rows[at - 1].line : rows[at].line - 1]).strip()
    is_divided = between == "#" or re.match(r"(?i)[#%/\s]*(?:links|edges|arcs)\b", between)
    if is_divided and len(listed) == at and all({row.source, row.target} <= listed for row in rows[at:]):
        has_labels = any(row.target not in listed for row in rows[:at])
        return (rows[at].line, "the lines above this one look like a table of nodes") if has_labels else None
    return None


def _counts(rows: list[Row]) -> tuple[int, str] | None:
    first, nodes = rows[0], {node for row in rows[1:] for node in (row.source, row.target)}
    counts = {str(len(nodes)), str(len(rows) - 1)}
    cells = [first.source, first.target, *first.values.values()]
    is_pair = cells == [str(len(nodes)), str(len(rows) - 1)]
    is_size = cells == [first.source, first.source, str(len(rows) - 1)] and first.source in counts
    if len(rows) > 2 and (is_pair or is_size):
        return first.line, "its numbers are the counts of the nodes and links below, so it may be no link; remove it"
    return None


def _matrix(rows: list[Row]) -> tuple[int, str] | None:
    cells = [[row.source, row.target, *row.values.values()] for row in rows[:4]]
    is_square = all(len(row) == len(cells) for row in cells)
    if is_square and all(re.fullmatch(r"0(?:\.0*)?", str(row[at])) for at, row in enumerate(cells)):
        return rows[0].line, "is square with zeros on its diagonal, as an adjacency matrix is"
    return None


def _ragged(rows: list[Row]) -> tuple[int, str] | None:
    odd = next((row for row in rows if row.has_bare_number != rows[0].has_bare_number), None)
    if odd is None:
        return None
    return odd.line, f"only one of this line and line {rows[0].line} has a weight, so they may be lists of neighbours"
