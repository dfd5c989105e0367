"""Each link's cost and bandwidth, from whatever attributes the file has."""

from __future__ import annotations

import math
import re
import statistics
from typing import Any

from cachenet.errors import InputError, near_match, note, quote
from cachenet.io.topologies.survey import Link, Survey
from cachenet.model.table import column_key
from cachenet.units import plain_number, quantity, split_unit

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0

# The attributes that hold each quantity, with the unit that their name implies.
_ATTRIBUTES = {
    "delay": {"delay": "", "latency": "", "delay_ms": "ms", "latency_ms": "ms"},
    "distance": {"distance": "", "dist": "", "length": "", "distance_km": "km", "length_km": "km"},
    "bandwidth": {"bandwidth": "", "linkspeedraw": "bps", "datarate": "", "capacity": "", "bw": "", "speed": ""},
}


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
        allowed_gaps = len(links) // 2 if measure in _ATTRIBUTES else 0
        if any(values) and values.count(None) <= allowed_gaps:
            return measure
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
    kind = next((kind for kind, names in _ATTRIBUTES.items() if measure in names), "number")
    return [_read(survey, link, measure, kind) if measure in link.attributes else None for link in links]


def _stated(survey: Survey, link: Link, kind: str) -> float | None:
    name = next((name for name in _ATTRIBUTES[kind] if name in link.attributes), None)
    return None if name is None else _read(survey, link, name, kind)


def _bare_unit(survey: Survey, name: str, kind: str) -> str:
    """FNSS, for one, states units once for the graph, as `delay_unit` and the like."""
    settings = survey.settings
    return _ATTRIBUTES.get(kind, {}).get(name) or str(settings.get(f"{name}_unit", settings.get(f"{kind}_unit", "")))


def _read(survey: Survey, link: Link, name: str, kind: str) -> float:
    subject = f"{survey.place(link.line)}: on {_describe(link)}, the {name}"
    return quantity(link.attributes[name], kind, subject, _bare_unit(survey, name, kind))


def _describe(link: Link) -> str:
    return f"the link from {quote(link.source)} to {quote(link.target)}"


def link_bandwidths(survey: Survey, links: list[Link]) -> list[float]:
    """Bytes per second, and infinite where the file does not say."""
    bandwidths, unitless = [], set()
    for link in links:
        bandwidth = _optical_carrier(link)
        if name := next((name for name in _ATTRIBUTES["bandwidth"] if name in link.attributes), None):
            parts = split_unit(link.attributes[name])
            has_unit = bool((parts and parts[1]) or _bare_unit(survey, name, "bandwidth"))
            if not has_unit:
                unitless.add(name)
            if has_unit or name == "bandwidth":
                bandwidth = _read(survey, link, name, "bandwidth")
        bandwidths.append(bandwidth or math.inf)
    for name in sorted(unitless):
        outcome = "taken as bytes per second" if name == "bandwidth" else "not used as a bandwidth"
        note(f"{survey.source}: the links' {name} has no unit such as Gbps, so it is {outcome}")
    return bandwidths


def _optical_carrier(link: Link) -> float | None:
    """The Topology Zoo gives many speeds only as a label such as OC-192c or STM-64."""
    label = re.fullmatch(r"(OC|STM)-?(\d{1,4})c?(?:/STM-?\d+)?", str(link.attributes.get("linklabel", "")))
    return int(label[2]) * (51.84e6 if label[1] == "OC" else 155.52e6) / 8 if label else None
