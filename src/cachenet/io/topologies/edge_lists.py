"""Formats with a line for each link or router: edge lists, with or without a header, and Rocketfuel's."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any

from cachenet.errors import InputError, InputNote, quote
from cachenet.io.delimited import find_header, read_delimited
from cachenet.io.topologies.survey import Survey, content_lines
from cachenet.io.units import kind_of_unit, split_unit
from cachenet.model.table import Table, column_key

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
    header = find_header(text[: 1 << 18].split("\n"), names_ends)
    if header and header.score:
        _read_table(survey)
    else:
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
    except InputError:
        return table.frame[column].to_list()


def _read_lines(text: str, survey: Survey) -> None:
    lines = [(number, line) for number, line in content_lines(text) if not line.startswith(("%", "//"))]
    if not lines:
        return
    first = lines[0][1].partition("{")[0]
    # Rocketfuel's names hold commas, so spaces come first unless they merely follow another separator.
    spaced = len(re.sub(r"\s*([,;])\s*", r"\1", first).split()) > 1
    separator = "\t" if "\t" in first.strip() else None if spaced else ";" if ";" in first else ","
    names = ["weight"]
    if all(re.fullmatch(r"\S*[^\d\s]\d+ \S*[^\d\s]\d+ [\d.]+", line) for _, line in lines) and ",+" in text:
        survey.format = "Rocketfuel links"
        names = ["weight" if "weight" in Path(survey.source).name.lower() else "delay"]
    elif names_ends([column_key(cell) for cell in first.split()][:2]):
        names, lines = first.split()[2:], lines[1:]
        separator = None
    for number, line in lines:
        line, brace, listed = re.split(r"\s#", line)[0].partition("{")
        cells = [cell.strip().strip('"') for cell in line.strip().split(separator)]
        values = _values(cells[2:], names)
        if len(cells) < 2 or not all(cells[:2]) or values is None or (brace and "}" not in listed):
            cause = "expected two nodes and then only a weight, or values with units such as 5ms"
            if number == lines[0][0]:
                cause = f"not a topology in a known format; as an edge list, {cause}"
            survey.fail(number, f"{cause}. Name other columns in a header: source, target, ...")
        # NetworkX writes a link's attributes as a Python dict.
        values |= dict(re.findall(r"""['"](\w+)['"]: *(?:np\.\w+\()?['"]?([^,'")}]+)""", listed))
        survey.add_link(cells[0], cells[1], values, True, number)


def _values(cells: list[str], names: list[str]) -> dict[str, str] | None:
    """Name the cells after a link's ends: by `names`, or by their units. None if that fails."""
    if names not in (["weight"], ["delay"]):
        return dict(zip(names, cells, strict=False)) if len(cells) <= len(names) else None
    values = {}
    for cell in filter(None, cells):
        parts = split_unit(cell)
        name = parts and (kind_of_unit(parts[1]) if parts[1] else names[0])
        if not name or name in values:
            return None
        values[name] = cell
    return values
