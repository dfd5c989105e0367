"""Formats that hold only numbers, and so resemble an edge list: Inet, CAIDA's AS relationships and Matrix Market."""

from __future__ import annotations

import re

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.survey import Survey, content_lines

_RELATIONSHIP = re.compile(r"(\d+(?:\.\d+)?)[|\s]+(\d+(?:\.\d+)?)[|\s]+(?:-1|[012])(?:\|[\w,]*)?")


def read_inet(text: str, survey: Survey) -> None:
    """The counts of nodes and links, then `id x y` for each node, then `from to weight` for each link."""
    survey.format = "Inet"
    (_, counts), *lines = content_lines(text)
    nodes, links = map(int, counts.split())
    if len(lines) != nodes + links:
        survey.fail(None, f"announces {nodes:,} nodes and {links:,} links, but {len(lines):,} lines follow")
    for at, (number, line) in enumerate(lines):
        if len(words := line.split()) != 3:
            survey.fail(number, f"expected {'id, x and y' if at < nodes else 'from, to and weight'}, not {quote(line)}")
        if at < nodes:
            survey.add_node(words[0], {}, number)  # its position is on a plane
        else:
            survey.add_link(words[0], words[1], {"weight": words[2]}, True, number)


def read_caida(text: str, survey: Survey) -> None:
    """A line is `AS|AS|relationship`, perhaps with the source of the inference. A relationship is no cost."""
    survey.format = "CAIDA AS relationships"
    for number, line in content_lines(text):
        match = _RELATIONSHIP.fullmatch(line) or survey.fail(number, f"expected AS|AS|relationship, not {quote(line)}")
        survey.add_link(match[1], match[2], {}, True, number)
    survey.imply_nodes()


def read_matrix_market(text: str, survey: Survey) -> None:
    """A banner, then the counts of rows, columns and entries, then `row column [value]` for each entry."""
    survey.format = "Matrix Market"
    banner = re.match(r"(?i)\s*%+MatrixMarket matrix coordinate (real|integer|pattern) (general|symmetric)\b", text)
    lines = [(number, line.split()) for number, line in content_lines(text) if not line.startswith("%")]
    counts = re.fullmatch(r"([0-9]{1,12}) \1 ([0-9]{1,12})", " ".join(lines[0][1])) if lines else None
    if not banner or not counts:
        survey.fail(None, "is not a square matrix of coordinates: real, integer or pattern, and general or symmetric")
    if int(counts[2]) != len(lines) - 1:
        survey.fail(None, f"announces {int(counts[2]):,} entries but lists {len(lines) - 1:,}")
    if int(counts[1]) > limits.TOPOLOGY_PARTS:
        survey.fail(None, f"has more than the limit of {limits.TOPOLOGY_PARTS:,} nodes and links")
    for node in range(int(counts[1])):
        survey.add_node(node + 1, {})
    width = 2 if banner[1].lower() == "pattern" else 3
    for number, words in lines[1:]:
        if len(words) != width:
            survey.fail(number, f"expected {width} numbers")
        survey.add_link(words[0], words[1], {"weight": "".join(words[2:])}, banner[2].lower() == "general", number)
