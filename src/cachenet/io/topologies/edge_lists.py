"""Formats with a line for each link or router: edge lists, with or without a header, and Rocketfuel's."""

from __future__ import annotations

import csv
import math
import re
import warnings
from itertools import takewhile
from pathlib import Path
from typing import Any

from cachenet.errors import InputError, InputNote, note, quote
from cachenet.io.delimited import find_header, read_delimited
from cachenet.io.topologies.attributes import headings, meaning, units_in_remarks
from cachenet.io.topologies.guesses import Row, check_rows, refuse_other_formats
from cachenet.io.topologies.survey import Survey, comments, content_lines
from cachenet.model.table import UNCLEAR, Table, column_key
from cachenet.units import kind_of_unit, plain_number, split_unit

_END_COLUMNS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("source", "destination"), ("src", "dest")),
    *(("node1", "node2"), ("node_1", "node_2"), ("node_a", "node_b")),
)
_ROUTER = re.compile(r"(\d+)\s+@[^>]*->([\d\s<>{}-]*)(?:=.*)?")


def read_rocketfuel(text: str, survey: Survey) -> None:
    """A line is `uid @place [+] [bb] (degree) [&outside] -> <uid>... {-uid}... =name rN`, or `-uid =address rN`."""
    survey.format = "Rocketfuel map"
    for number, line in content_lines(text):
        if router := _ROUTER.fullmatch(line):
            survey.add_node(router[1], {}, number)
            for neighbour in re.findall(r"-?\d+", router[2]):
                survey.add_link(router[1], neighbour, {}, True, number)
        elif outsider := re.match(r"(-\d+)\s+=", line):
            survey.add_node(outsider[1], {}, number)
        else:
            survey.fail(number, f"{quote(line)} is not a router of a Rocketfuel map")
    survey.imply_nodes()


def read_edge_list(text: str, survey: Survey) -> None:
    """Each line has a link's two ends. A line in the other direction describes the way back, as in links.csv."""
    survey.format = "edge list"
    survey.settings = dict(units_in_remarks("\n".join(comments(text))))
    header = find_header(text[: 1 << 18].split("\n"), names_ends)
    if header and header.score:
        _read_table(survey)
    else:
        refuse_other_formats(text, survey)
        _read_lines(text, survey)
    survey.imply_nodes()


def _ends(keys: list[str]) -> tuple[str, str] | None:
    return next((pair for pair in _END_COLUMNS if set(pair) <= set(keys)), None)


def names_ends(keys: list[str]) -> int:
    return int(_ends(keys) is not None)


def _read_table(survey: Survey) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)  # the encoding was noted when the text was read
        batches = list(read_delimited(survey.source, names_ends))
    for batch in batches:
        survey.read_headings(batch.frame.columns)
        keys = [column_key(name) for name in batch.frame.columns]
        ends = _ends(keys) or _END_COLUMNS[0]
        table = batch.with_columns(ends, [key for key in keys if key not in ends])
        others = {name: _cells(table, name) for name in table.frame.columns if name not in ends}
        for row, (source, target) in enumerate(zip(table.text(ends[0]), table.text(ends[1]), strict=True)):
            attributes = {name: cells[row] for name, cells in others.items()}
            survey.add_link(source, target, attributes, True, int(table.row_number[row]))


def _cells(table: Table, column: str) -> list[Any]:
    """Numbers, however the spreadsheet spells them, or else the text, which may have units."""
    try:
        return [None if math.isnan(value) else value for value in table.numbers(column, math.nan).tolist()]
    except InputError as error:
        if UNCLEAR in str(error):
            raise
        return table.frame[column].to_list()


def _read_lines(text: str, survey: Survey) -> None:
    """A list without a header, or with one that only spaces divide."""
    lines = [
        (number, re.split(r"\s#", line)[0]) for number, line in content_lines(text) if not line.startswith(("%", "//"))
    ]
    if not lines:
        return
    first = lines[0][1].partition("{")[0]
    separators, names = [*(mark for mark in "\t;," if mark in first), " "], None
    if ",+" in text and all(len(line.split()) == 3 for _, line in lines):  # as in Oslo,+Norway12
        survey.format = "Rocketfuel links"
        separators, names = [" "], ["weight" if "weight" in Path(survey.source).name.lower() else "delay"]
        if not re.search("(?i)weight|latenc", Path(survey.source).name):
            note(f"{survey.source}: taken for Rocketfuel's latencies; for its weights, put 'weight' in the file's name")
    elif _is_header(first, [line for _, line in lines[1:]]):
        names, lines = headings(first)[2:], lines[1:]
    else:
        names = _names_in_comment(text.split("\n", lines[0][0])[: lines[0][0] - 1], first)
    # A name may hold a space or a comma, so the separator is the one by which every line makes sense.
    readings = {mark: list(takewhile(bool, (_link(line, mark, names) for _, line in lines))) for mark in separators}
    best = max(readings, key=lambda mark: len(readings[mark]))
    if len(readings[best]) < len(lines):
        start = "" if readings[best] else "not in a known format; as an edge list, "
        survey.fail(
            lines[len(readings[best])][0],
            f"{start}expected two nodes and then only a weight, or values with units such as 5ms. "
            "Name other columns in a header: source, target, ...",
        )
    if best == "," and any(len(other) == len(lines) and other != readings[best] for other in readings.values()):
        survey.fail(None, "either commas or spaces could divide its lines; add a header, such as source,target")
    rows = [Row(number, *link) for (number, _), link in zip(lines, readings[best], strict=True)]
    if names is None:
        check_rows(rows, text, survey)
        if rows[0].has_bare_number:
            note(f"{survey.source}: taken for an edge list of source, target and weight; a header can say otherwise")
    for row in rows:
        survey.add_link(row.source, row.target, row.values, True, row.line)


def _is_header(first: str, others: list[str]) -> bool:
    cells = headings(first)
    if names_ends([column_key(cell) for cell in cells[:2]]):
        return True
    if len(cells) > 2:
        return any(map(meaning, cells[2:])) and not any(map(meaning, cells[:2])) and not any(map(split_unit, cells))
    is_numbered = len(others) > 1 and all(re.fullmatch(r"\d+[\s,;]+\d+", line) for line in others)
    return is_numbered and len(cells) == 2 and not any(map(split_unit, cells))


def _names_in_comment(above: list[str], first: str) -> list[str] | None:
    """The names of the values, where a comment above the list is its header, as in `# u v delay(us)`."""
    values = re.findall(r"[^\s,;]+", first)[2:]
    if all(plain_number(value) is None for value in values):  # then their units name them
        return None
    for line in reversed(above):
        cells = headings(re.sub(r"(?i)\b(?:format|columns|fields) ?:|[<>]", "", line))
        keys = [column_key(cell) for cell in cells[:2]]
        is_header = any(map(meaning, cells[2:])) and (names_ends(keys) or all(map(meaning, cells[2:])))
        if len(cells) == len(values) + 2 and is_header and not any(map(meaning, cells[:2])):
            return cells[2:]
    stated = units_in_remarks("\n".join(above))
    return [key.removesuffix("_unit") for key in stated] if len(stated) == len(values) == 1 else None


def _link(line: str, separator: str, names: list[str] | None) -> Any:
    """A line's `Row` but for its number, or None. Without `names`, values are named by their units."""
    line, brace, listed = line.partition("{")
    if len(line) > csv.field_size_limit():
        return None
    cells = (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    cells = [cell.strip() for cell in cells]
    if len(cells) < 2 or not all(cells[:2]) or (brace and "}" not in listed):
        return None
    if separator == " " and any(cell[0] in ",;" or cell[-1] in ",;" for cell in cells):
        return None
    given = [re.sub(r"^(\d+),(\d{1,2}|\d{4,})(?!\d)", r"\1.\2", cell) for cell in cells[2:] if cell]
    keys = [_name_by_unit(cell) for cell in given] if names is None else names[: len(given)]
    if None in keys or len(set(keys)) < len(given):
        return None
    # NetworkX writes a link's attributes as a Python dict.
    written = re.findall(r"""['"]([^'"]+)['"]: *(?:np\.\w+\()?['"]?([^,'")}]+)""", listed)
    return cells[0], cells[1], dict([*zip(keys, given, strict=True), *written]), "weight" in keys


def _name_by_unit(cell: str) -> str | None:
    parts = split_unit(cell)
    return None if parts is None else kind_of_unit(parts[1]) if parts[1] else "weight"
