"""Each link's cost and bandwidth, from whatever attributes the file has."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Iterable
from typing import Any

from cachenet.errors import InputError, near_match, note, quote
from cachenet.io.topologies.attributes import NAMES
from cachenet.io.topologies.survey import Link, Survey
from cachenet.model.table import column_key
from cachenet.units import plain_number, quantity, split_unit

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0

_NO_LIMIT = re.compile(r"(?i)\+?(?:inf|infinity|∞|unlimited)")


def great_circle(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Kilometres between two (longitude, latitude) points."""
    x1, y1, x2, y2 = map(math.radians, (*one, *other))
    chord = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(math.sqrt(chord), 1.0))


def position(attributes: dict[str, Any]) -> tuple[float, float] | None:
    """A node's (longitude, latitude), if it has both and they are on the globe."""
    x = plain_number(next((attributes[name] for name in ("longitude", "lon", "lng", "long") if name in attributes), ""))
    y = plain_number(attributes.get("latitude", attributes.get("lat")))
    return (x, y) if x is not None and y is not None and abs(x) <= 180 and abs(y) <= 90 else None


def link_costs(survey: Survey, links: list[Link], cost: str | None) -> tuple[str, list[float]]:
    """The measure that was used, and each link's cost by it."""
    if cost is not None and not isinstance(cost, str):
        raise InputError(f"cost must be hops, distance, delay or the name of a link attribute, not {cost!r}")
    measure = _best_measure(survey, links) if cost is None else column_key(cost)
    if measure == "hops" or not links:
        return "hops", [1.0] * len(links)
    values = _measure(survey, links, measure)
    known = [value for value in values if value is not None]
    if not known:
        names = sorted({name for link in links for name in link.attributes})
        lacking = {"distance": "lengths or coordinates", "delay": "delays, lengths or coordinates"}.get(measure)
        cause = lacking or f"attribute {quote(cost)}{near_match(measure, [*names, 'hops', 'distance', 'delay'])}"
        survey.fail(None, f"its links have no {cause}; the cost can be {', '.join(['hops', *names[:12]])}")
    if len(known) == len(values):
        return measure, known
    if measure not in ("distance", "delay"):
        bare = links[values.index(None)]
        survey.fail(bare.line, f"{_describe(bare)} has no {quote(measure)} to take its cost from")
    typical = statistics.median([value for value in known if value] or known)
    note(
        f"{survey.source}: {len(values) - len(known):,} of {len(values):,} links have no {measure} and lack "
        f"coordinates at an end; they get the median, {typical:.4g} {'km' if measure == 'distance' else 'ms'}"
    )
    return measure, [typical if value is None else value for value in values]


def _best_measure(survey: Survey, links: list[Link]) -> str:
    for measure in ("cost", "delay", "weight", "metric", "distance"):
        if measure == "delay":
            values = [_stated(survey, link, "delay") for link in links]
        else:
            values = _measure(survey, links, measure)
        allowed_gaps = len(links) // 2 if measure in NAMES else 0
        if any(values) and values.count(None) <= allowed_gaps:
            return measure
        if any(values) and measure != "distance":
            note(f"{survey.source}: {values.count(None):,} of {len(links):,} links have no {measure}; it is not used")
    if any(position(node) for node in survey.nodes.values()):
        note(f"{survey.source}: too few nodes have coordinates to measure its links, so each costs 1")
    return "hops"


def _measure(survey: Survey, links: list[Link], measure: str) -> list[float | None]:
    if measure == "distance":
        points = {node: position(attributes) for node, attributes in survey.nodes.items()}
        lengths = [_stated(survey, link, "distance") for link in links]
        for at, link in enumerate(links):
            if lengths[at] is None and (one := points[link.source]) and (other := points[link.target]):
                lengths[at] = round(great_circle(one, other), 3)
        return lengths
    if measure == "delay":
        delays = [_stated(survey, link, "delay") for link in links]
        lengths = _measure(survey, links, "distance") if None in delays else delays
        return [
            length / FIBRE_KM_PER_MS if delay is None and length is not None else delay
            for delay, length in zip(delays, lengths, strict=True)
        ]
    kind = next((kind for kind, names in NAMES.items() if measure in names), "number")
    names = survey.names[measure] if measure in survey.names and kind == "number" else [measure]
    return [_read(survey, link, name, kind) if (name := _first(link, names)) else None for link in links]


def _first(link: Link, names: Iterable[str]) -> str | None:
    return next((name for name in names if name in link.attributes), None)


def _stated(survey: Survey, link: Link, kind: str) -> float | None:
    name = _first(link, survey.names[kind])
    return None if name is None else _read(survey, link, name, kind)


def _bare_unit(survey: Survey, link: Link, name: str, kind: str) -> str:
    """From the attribute's name, or from another such as `delay_unit`, which the link or the whole graph may have."""
    keys = (f"{name}_unit", f"{name}_units", f"{name}units", f"{kind}_unit")
    stated = (str(place[key]) for place in (link.attributes, survey.settings) for key in keys if key in place)
    return survey.names.get(kind, {}).get(name) or next(stated, "")


def _read(survey: Survey, link: Link, name: str, kind: str) -> float:
    subject = f"{survey.place(link.line)}: on {_describe(link)}, the {name}"
    return quantity(link.attributes[name], kind, subject, _bare_unit(survey, link, name, kind))


def _describe(link: Link) -> str:
    return f"the link from {quote(link.source)} to {quote(link.target)}"


def link_bandwidths(survey: Survey, links: list[Link]) -> list[float]:
    """Bytes per second, and infinite where the file does not say."""
    bandwidths, unitless = [], set()
    for link in links:
        bandwidth = _optical_carrier(link)
        for name in filter(link.attributes.__contains__, survey.names["bandwidth"]):
            if _NO_LIMIT.fullmatch(str(link.attributes[name]).strip()):
                bandwidth = math.inf
                break
            parts = split_unit(link.attributes[name])
            has_unit = bool((parts and parts[1]) or _bare_unit(survey, link, name, "bandwidth"))
            if not has_unit:
                unitless.add(name)
            if has_unit or name == "bandwidth":
                bandwidth = _read(survey, link, name, "bandwidth")
                break
        bandwidths.append(bandwidth or math.inf)
    for name in sorted(unitless):
        outcome = "taken as bytes per second" if name == "bandwidth" else "not used as a bandwidth"
        note(f"{survey.source}: the links' {name} has no unit such as Gbps, so it is {outcome}")
    if not unitless and min(bandwidths, default=0) == math.inf:
        others = {name for link in links for name in link.attributes} - survey.names["bandwidth"].keys()
        for name in sorted(name for name in others if re.search("bandwidth|capacity|bps|bit/s", name))[:3]:
            note(f"{survey.source}: the links' {quote(name)} is not used; to use it, name it as in 'bandwidth (Mbps)'")
    return bandwidths


def _optical_carrier(link: Link) -> float | None:
    """The Topology Zoo gives many speeds only as a label such as OC-192c or STM-64."""
    label = re.fullmatch(r"(OC|STM)-?(\d{1,4})c?(?:/STM-?\d+)?", str(link.attributes.get("linklabel", "")))
    return int(label[2]) * (51.84e6 if label[1] == "OC" else 155.52e6) / 8 if label else None
