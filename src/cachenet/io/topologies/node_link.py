"""Node-link JSON, as NetworkX and D3 write it, and the backbones that topohub keeps in that form."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import topohub

from cachenet.errors import near_match, quote
from cachenet.io import limits
from cachenet.io.topologies.costs import great_circle
from cachenet.io.topologies.survey import Survey, is_on_earth, tidy
from cachenet.units import plain_number

_GROUPS = ("sndlib", "topozoo", "backbone")  # searched in this order for a bare name


def _topohub_names() -> dict[str, str]:
    """Each name that a user may give, and its key."""
    data = Path(topohub.__file__).parent / "data"
    keys = sorted(path.relative_to(data).with_suffix("").as_posix() for path in data.rglob("*.json"))
    bare = {key.split("/")[1].casefold(): key for group in _GROUPS[::-1] for key in keys if key.startswith(group)}
    return bare | {key.casefold(): key for key in keys}


def topohub_key(name: str) -> str | None:
    return _topohub_names().get(name.casefold())


def read_topohub(survey: Survey) -> None:
    key = topohub_key(survey.source)
    if key is None:
        survey.fail(None, f"no such file, and no such topohub network{near_match(survey.source, _topohub_names())}")
    survey.format = f"topohub {key}"
    # topohub.get would decode by the machine's locale.
    _read(json.loads((Path(topohub.__file__).parent / "data" / f"{key}.json").read_bytes()), survey)


def read_json(text: str, survey: Survey) -> None:
    survey.format = "node-link JSON"
    if limits.is_json_too_deep(text):
        survey.fail(None, f"is nested deeper than the limit of {limits.NESTING} levels")
    try:
        document = json.loads(text)
    except ValueError as error:
        survey.fail(getattr(error, "lineno", None), f"not valid JSON: {getattr(error, 'msg', 'a number is too long')}")
    _read(document, survey)


def _read(document: dict[str, Any], survey: Survey) -> None:
    nodes: Any = document.get("nodes")
    links: Any = document.get("links", document.get("edges"))
    if not all(isinstance(part, list) and all(isinstance(entry, dict) for entry in part) for part in (nodes, links)):
        survey.fail(None, "node-link JSON needs 'nodes', and 'links' or 'edges', each a list of objects")
    for key in ("hyperedges", "adjacency", "graphs", *(["edges"] if "links" in document else [])):
        if document.get(key) and document[key] != links:
            survey.fail(None, f"its {quote(key)} are not understood beside its links, and may hold more of them")
    settings = document["graph"] if isinstance(document.get("graph"), dict) else {}
    survey.settings = tidy(settings)
    # Without ids, D3's links count the nodes from 0.
    by_position = all(type(link.get("source")) is int for link in links)
    for position, node in enumerate(nodes):
        survey.add_node(node.get("id", position if by_position else node.get("name")), _flat(node))
    for link in links:
        attributes = {name: value for name, value in _flat(link).items() if name not in ("source", "target")}
        survey.add_link(link.get("source"), link.get("target"), attributes, document.get("directed") is True)
    if "stats" in settings:
        _read_topohub_extras(nodes, settings.get("demands"), survey)


def _flat(entry: dict[str, Any]) -> dict[str, Any]:
    """Some writers keep the attributes in an object of their own."""
    nested = (entry[key] for key in ("data", "attributes", "properties") if isinstance(entry.get(key), dict))
    return {name: value for part in (*nested, entry) for name, value in part.items()}


def _read_topohub_extras(nodes: list[dict[str, Any]], demands: Any, survey: Survey) -> None:
    for source, row in demands.items() if isinstance(demands, dict) else ():
        for target, value in row.items() if isinstance(row, dict) else ():
            survey.add_demand(source, target, value)
    points: dict[str, Any] = {
        node: tuple(map(plain_number, entry["pos"]))
        for node, entry in zip(survey.nodes, nodes, strict=True)
        if isinstance(entry.get("pos"), list) and len(entry["pos"]) == 2
    }
    if len(points) < len(nodes) or any(None in point for point in points.values()):
        return
    survey.check_ends()
    # Synthetic networks lie on a plane, which shows in lengths that are not those of the globe.
    if is_on_earth(list(points.values())) and all(
        math.isclose(length, great_circle(points[link.source], points[link.target]), rel_tol=0.05, abs_tol=5)
        for link in survey.links[:20]
        if (length := plain_number(link.attributes.get("dist"))) is not None
    ):
        for node, (x, y) in points.items():
            survey.nodes[node].update(longitude=x, latitude=y)
    elif demands:  # SNDlib's drawings, whose pixels topohub has measured as if they were degrees
        for link in survey.links:
            link.attributes.pop("dist", None)
