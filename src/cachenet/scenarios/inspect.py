"""Say what a topology or a log holds."""

from __future__ import annotations

import os
import re
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import polars as pl

from cachenet.errors import InputError, check_choice, note
from cachenet.io.archives import files_in, is_archive
from cachenet.io.delimited import find_header
from cachenet.io.files import PathLike, as_path, files_at
from cachenet.io.logs.fields import Options
from cachenet.io.logs.formats import check_options, open_log, read_gets, recognise_log
from cachenet.io.logs.names import Names, warn_of_cut_queries
from cachenet.io.logs.roles import header_score
from cachenet.io.streams import head, head_text
from cachenet.io.topologies import marked_reader, survey_topology
from cachenet.io.topologies.costs import position
from cachenet.io.topologies.edge_lists import names_ends
from cachenet.io.topologies.node_link import topohub_key
from cachenet.io.topologies.repair import node_names

KINDS = ("topology", "log")
SITES_SHOWN = 100


def inspect(
    file: PathLike,
    *,
    kind: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    log_format: str | None = None,
    time_format: str | None = None,
) -> dict[str, Any]:
    """Count what a topology or a log holds, just as the file has it.

    Parameters
    ----------
    file
        A topology file, a topohub name, a log, or a folder or an archive of logs.
    kind
        `topology` or `log`, for a file that could be either.
    columns, log_format, time_format
        How a log is written, as for `build`.

    Returns
    -------
    dict
        A topology gives `nodes`, `links` (distinct, undirected, without self-loops) and `components`. A log gives
        `requests` (GETs of any status), `items` (their distinct URLs) and the `skipped` lines by reason, with its
        `format`, its `columns`, and the `fields` that play each role. Other keys add detail.
    """
    as_path(file, "file")
    if kind is not None:
        check_choice("kind", kind, KINDS)
    options = check_options(columns, log_format, time_format)
    is_log = _is_log(file, options) if kind is None else kind == "log"
    if is_log is None:  # a table that is a log if it has items, or else perhaps a list of links
        try:
            return {"file": str(file), **_inspect_logs(file, options)}
        except InputError as error:
            if "no field holds the item" not in str(error):
                raise
            return {"file": str(file), **_inspect_table(file, error)}
    return {"file": str(file), **(_inspect_logs(file, options) if is_log else _inspect_topology(file))}


def _is_log(file: PathLike, options: Options) -> bool | None:
    if not os.path.isfile(file):
        return os.path.isdir(file) and not topohub_key(str(file))
    start = head(file)
    if is_archive(start) or options.log_format:
        return True
    text = head_text(start)
    if not text.strip():
        raise InputError(f"{file}: is empty")
    if re.match(r"\s*\[\s*\{", text):  # a list of records, which no topology is
        return True
    (found, _), lines = recognise_log(start, options) or (None, None), text.split("\n")
    if found in (None, "webcachesim", "CSV", "one item on each line") and marked_reader(text):
        return False
    if found == "webcachesim":
        return _is_trace(file, lines[:-1] or lines)
    if found != "CSV":
        return found is not None
    if (header := find_header(lines, names_ends)) and header.score:
        # A table of links may have an id or a size too, but hardly a URL.
        return bool(header_score(options.columns)([name for name in header.names if name.lower() not in ("id", "key")]))
    return None


def _inspect_table(file: PathLike, as_log: InputError) -> dict[str, Any]:
    """Without a known header, a list of links has rows that are all alike, or a header that speaks of nodes."""
    lines = head_text(head(file)).split("\n")
    header = find_header(lines, lambda keys: len(keys))
    below = "".join(lines[header.line :][:20]) if header else ""
    is_named = header and not re.search("(?i)[0-9]|node.*node", "".join(header.names))
    if header is None or (is_named and any(map(str.isdigit, below))):
        raise InputError(f"{as_log}. If it is a list of links, give --kind topology")
    try:
        return _inspect_topology(file) | {"columns": header.names}
    except InputError as error:
        raise InputError(f"{error}. Read as a log, {as_log}") from None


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


def _inspect_logs(place: PathLike, options: Options) -> dict[str, Any]:
    skipped: Counter[str] = Counter()
    tallies: dict[str, Counter[str]] = {"status": Counter(), "site": Counter()}
    requests, times, items, logs = 0, [], Names(), []
    notes: dict[str, object] = {}  # each with the first file that it is true of

    def tell(file: object, message: str) -> None:
        notes.setdefault(message, file)

    paths = files_at(Path(place)) if os.path.isdir(place) else [Path(place)]
    for file in (file for path in paths for file in files_in(path, partial(tell, path))):
        logs.append(open_log(file, options, partial(tell, file)))
        for frame in read_gets(logs[-1], skipped):
            requests += frame.height
            items.codes(frame["item"])
            if "time" in frame.columns:
                times += [frame["time"].to_numpy().min(), frame["time"].to_numpy().max()]
            for name in tallies.keys() & frame.columns:
                values = frame[name].cast(pl.Int32, strict=False) if name == "status" else frame[name]
                tallies[name].update(dict(values.cast(pl.String).fill_null("-").value_counts().iter_rows()))
    for message, source in notes.items():
        note(f"{source}: {message}")
    warn_of_cut_queries(items.since(0))
    return {
        "format": ", ".join(dict.fromkeys(log.format for log in logs if log.names)) or "empty",
        **({"files": len(logs)} if len(logs) != 1 else {}),
        "requests": requests,
        "items": len(items),
        "seconds": round(float(max(times) - min(times)), 6) if times else None,
        "statuses": dict(sorted(tallies["status"].items())),
        "sites": dict(sorted(tallies["site"].items(), key=lambda entry: (-entry[1], entry[0]))[:SITES_SHOWN]),
        "skipped": dict(skipped.most_common()),
        "fields": {role: name for log in logs for role, name in log.roles.items()},
        "columns": list(dict.fromkeys(name for log in logs for name in log.names)),
    }
