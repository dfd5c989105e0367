"""Network maps in the formats of the field. Each reader fills a `Survey`, and `repair` makes a graph of it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable

import networkx as nx

from cachenet.errors import InputError
from cachenet.io import limits
from cachenet.io.files import PathLike
from cachenet.io.streams import whole_text
from cachenet.io.topologies import edge_lists, gml, ned, node_link, numbered, sections, xml_formats
from cachenet.io.topologies.repair import keep_largest_part, repair
from cachenet.io.topologies.survey import Survey

_COMMENTS = r"\A(?:[ \t]*+(?:#[^\n]*+)?\n)*+[ \t]*+"
# Two counts, then the first two nodes with their positions.
_INET = r"(?![01]\s)[0-9]{1,12}[ \t]+[0-9]{1,12}[ \t]*\n\s*+0(?:[ \t]+[\d.]+){2}\s++1(?:[ \t]+[\d.]+){2}[ \t]*$"
# Spaces divide its first releases, where only a relationship of -1 shows that the numbers are no weights.
_OLD_CAIDA = r"(?:\d+[ \t]+\d+[ \t]+[012]\s++)*+\d+[ \t]+\d+[ \t]+-1[ \t]*\n\d+[ \t]+\d+[ \t]+(?:-1|[012])[ \t]*$"

# Tried in order on the file's start. What matches none may still be an edge list.
_FORMATS: tuple[tuple[str, Callable[[str, Survey], None]], ...] = (
    (r"\A\s*<[?!a-zA-Z]", xml_formats.read_xml),
    (r"\A\s*\{", node_link.read_json),
    (r"\A\s*\?SNDlib|^NODES[ \t]*\(", sections.read_sndlib),
    (r"\A\s*Topology:[ \t]*\(", sections.read_brite),
    (r"^[ \t]*(?:Creator[^\n]*\s)?graph\s*\[", gml.read_gml),
    (_COMMENTS + r"router[ \t]*$|\A(?=(?s:.*)^router[ \t]*$)(?s:.*)^link[ \t]*$", sections.read_ndnsim),
    (r"^[ \t]*network[ \t]+\w+(?:\s+(?:extends|like)\s[\w.,\s]{1,200})?\s*(?://[^\n]*\s*)?\{", ned.read_ned),
    (r"(?i)\A\s*%+MatrixMarket", numbered.read_matrix_market),
    (_COMMENTS + _INET, numbered.read_inet),
    (_COMMENTS + r"[\d.]+\|[\d.]+\|(?:-1|[012])\b|" + _COMMENTS + _OLD_CAIDA, numbered.read_caida),
    (_COMMENTS + r"(?:\d+[ \t]+@[^\n]*->|-\d+[ \t]+=)", edge_lists.read_rocketfuel),
)


def load_topology(source: PathLike, cost: str | None = None) -> nx.DiGraph:
    """Read a topology file, or a topohub name such as `geant` or `topozoo/Abilene`, as one connected network.

    Nodes have unique names, and `latitude`, `longitude` and `demand` where known. Each link runs both ways, with its
    `cost` and, if known, its `bandwidth` in bytes per second. `cost` is `hops`, `distance` (km), `delay` (ms) or the
    name of a link attribute; by default it is the best that the file has. `graph.graph["cost"]` says which was used.
    """
    return keep_largest_part(repair(survey_topology(source), cost))


def survey_topology(source: PathLike) -> Survey:
    """The nodes and links just as the file lists them."""
    survey = Survey(str(source))
    # A folder may well be named after the backbone whose scenario it holds.
    if os.path.exists(source) and not (os.path.isdir(source) and node_link.topohub_key(str(source))):
        text = whole_text(source, limits.TOPOLOGY_BYTES)
        (marked_reader(text) or edge_lists.read_edge_list)(text, survey)
    else:
        node_link.read_topohub(survey)
    if not survey.nodes:
        raise InputError(f"{source}: has no nodes")
    survey.check_ends()
    return survey


def marked_reader(text: str) -> Callable[[str, Survey], None] | None:
    """The reader of the format whose marks this text bears."""
    start = text[: 1 << 18]
    return next((reader for pattern, reader in _FORMATS if re.search(pattern, start, re.MULTILINE)), None)
