"""Say what a topology or a log holds."""

from __future__ import annotations

import os
import statistics
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx
import polars as pl

from cachenet.errors import InputError, check_choice, note
from cachenet.io import logs
from cachenet.io.delimited import find_header
from cachenet.io.files import PathLike, as_path
from cachenet.io.logs.fields import check_columns, header_score
from cachenet.io.logs.names import Names
from cachenet.io.streams import head, head_text
from cachenet.io.topologies import marked_reader, survey_topology
from cachenet.io.topologies.costs import position
from cachenet.io.topologies.edge_lists import names_ends
from cachenet.io.topologies.repair import node_names

KINDS = ("topology", "log")
SITES_SHOWN = 100


def inspect(file: PathLike, *, kind: str | None = None, columns: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Count what a topology or a log holds, just as the file has it.

    Parameters
    ----------
    file
        A topology file, a topohub name or a log.
    kind
        `topology` or `log`, for a file that could be either.
    columns
        A log's fields by role, as for `build`.

    Returns
    -------
    dict
        A topology gives `nodes`, `links` (distinct, undirected, without self-loops) and `components`. A log gives
        `requests` (GETs of any status), `items` (their distinct URLs) and the `skipped` lines by reason. Other keys
        add detail.
    """
    as_path(file, "file")
    if kind is not None:
        check_choice("kind", kind, KINDS)
    columns = check_columns(columns)
    is_log = _is_log(file, columns) if kind is None else kind == "log"
    return {"file": str(file), **(_inspect_log(file, columns) if is_log else _inspect_topology(file))}


def _is_log(file: PathLike, columns: Mapping[str, str]) -> bool:
    if not os.path.isfile(file):
        return False
    start = head(file)
    text = head_text(start)
    if not text.strip():
        raise InputError(f"{file}: is empty")
    found, lines = logs.recognise_log(start, columns), text.split("\n")
    if found is logs.WEBCACHESIM and not marked_reader(text):
        return _is_trace(file, lines[:-1] or lines)
    if found is logs.TABLE and (header := find_header(lines, names_ends)) and header.score:
        # A table of links may have an id or a size too, but hardly a URL.
        return bool(header_score(columns)([name for name in header.names if name.lower() not in ("id", "key")]))
    return found is not None and not (found in (logs.WEBCACHESIM, logs.TABLE) and marked_reader(text))


def _is_trace(file: PathLike, lines: list[str]) -> bool:
    """Lines of three numbers are either `time id size` or `source target weight`."""
    suffixes = set(Path(file).name.lower().split(".")[1:])
    if suffixes & {"tr", "trace", "log", "edges", "edgelist"}:
        return not suffixes & {"edges", "edgelist"}
    rows = [cells[:3] for line in lines if len(cells := line.split()) >= 3 and cells[2].isdecimal()]
    times, ids, sizes = ({row[at] for row in rows} for at in range(3))
    repeats, resized = len(rows) - len(ids), len({(row[1], row[2]) for row in rows}) - len(ids)
    if repeats >= 5 and len(sizes) > 1:
        is_trace = resized < repeats / 4  # an object keeps its size, but the links into a node differ
    else:
        is_trace = not times & ids or statistics.median(float(row[2]) for row in rows) > 100
    reading, other = ("time, id and size", "topology") if is_trace else ("source, target and weight", "log")
    note(f"{file}: its numbers are taken for {reading}; if that is wrong, give --kind {other}")
    return is_trace


def _inspect_topology(file: PathLike) -> dict[str, Any]:
    survey = survey_topology(file)
    links = [link for link in survey.links if link.source != link.target]
    graph = nx.Graph(link[:2] for link in links)
    graph.add_nodes_from(survey.nodes)
    ways = {link[:2] if link.one_way else frozenset(link[:2]) for link in links}
    return {
        "format": survey.format,
        "nodes": graph.number_of_nodes(),
        "links": graph.number_of_edges(),
        "components": nx.number_connected_components(graph),
        "parallel_links": len(links) - len(ways),
        "self_loops": len(survey.links) - len(links),
        "nodes_without_coordinates": sum(position(node) is None for node in survey.nodes.values()),
        "link_attributes": sorted({name for link in links for name in link.attributes}),
        "node_names": list(node_names(survey).values()),
    }


def _inspect_log(file: PathLike, columns: Mapping[str, str]) -> dict[str, Any]:
    format, items = logs.log_format(file, columns), Names()
    skipped: Counter[str] = Counter()
    tallies: dict[str, Counter[str]] = {"status": Counter(), "site": Counter()}
    requests, times = 0, []
    for frame in logs.read_gets(file, format, columns, skipped):
        requests += frame.height
        items.codes(frame["item"])
        if "time" in frame.columns:
            times += [frame["time"].to_numpy().min(), frame["time"].to_numpy().max()]
        for name in tallies.keys() & frame.columns:
            values = frame[name].cast(pl.Int32, strict=False) if name == "status" else frame[name]
            tallies[name].update(dict(values.cast(pl.String).fill_null("-").value_counts().iter_rows()))
    return {
        "format": format.name,
        "requests": requests,
        "items": len(items.all()),
        "seconds": round(float(max(times) - min(times)), 6) if times else None,
        "statuses": dict(sorted(tallies["status"].items())),
        "sites": dict(sorted(tallies["site"].items(), key=lambda entry: (-entry[1], entry[0]))[:SITES_SHOWN]),
        "skipped": dict(skipped.most_common()),
    }
