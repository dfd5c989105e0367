"""Which of a link's attributes are its cost, delay, length and bandwidth, and the units that files state for them."""

from __future__ import annotations

import functools
import re

from cachenet.model.table import column_key
from cachenet.units import kind_of_unit

# The names of each quantity, the most trusted first, with the unit that a name implies.
NAMES = {
    "delay": {"delay": "", "latency": "", "delay_ms": "ms", "latency_ms": "ms"},
    "distance": {"distance": "", "dist": "", "length": "", "distance_km": "km", "length_km": "km"},
    "bandwidth": {"bandwidth": "", "linkspeedraw": "bps", "datarate": "", "capacity": "", "bw": "", "speed": ""},
}
PLAIN = ("cost", "weight", "metric")

_KINDS = {name: kind for kind, names in NAMES.items() for name, unit in names.items() if not unit}
_KINDS |= {name: name for name in PLAIN} | {"ospf": "metric", "capacities": "bandwidth", "latencies": "delay"}
_WORD = f"(?i:({'|'.join(sorted(_KINDS, key=len, reverse=True))}))"
_IN_BRACKETS = r"[\s_-]*[(\[]\s*(?:in )?(.*?)\s*[)\]]"
_AFTER_A_BREAK = r"(?:[\s_/,-]+(?:in[ _])?|(?<=[a-z])(?=[A-Z]))(\S+)"
_HEADING = re.compile(rf"(?i:link[\s_-]*)?{_WORD}s?(?:{_IN_BRACKETS}|{_AFTER_A_BREAK})?")
_REMARK = re.compile(rf"\b{_WORD}s?(?:[ _]units?)? ?(?:[(\[:=]|(?:is |are )?(?:given )?in\b) ?(?:in )?([^\W\d][\w/]*)")


@functools.lru_cache(maxsize=1024)
def meaning(heading: str) -> tuple[str, str] | None:
    """The quantity and the unit, if any, in a heading such as `Capacity (Gbps)`, `delay_us` or `linkCost`."""
    for kind, names in NAMES.items():
        if (unit := names.get(column_key(heading))) is not None:
            return kind, unit
    match = _HEADING.fullmatch(heading.strip()) if len(heading) < 80 else None
    if match is None or match[1].casefold() not in _KINDS:
        return None
    kind, suffix = _KINDS[match[1].casefold()], re.sub(r"(?i)_(?:per_)?(s|sec)$", r"/\1", match[3] or "")
    if not suffix:  # what stands in brackets is a unit, even one that we do not know
        return kind, "" if kind in PLAIN else match[2] or ""
    if kind == "bandwidth" and re.fullmatch(r"(?i)[kmgt]bits?", suffix):
        suffix += "/s"
    return (kind, suffix) if _is_unit_of(kind, suffix) else None


def units_in_remarks(remarks: str) -> dict[str, str]:
    """A graph's settings, from comments such as `capacity(kbps)` or `delays are in us`."""
    found = ((_KINDS.get(word.casefold(), ""), unit) for word, unit in _REMARK.findall(remarks))
    return {f"{kind}_unit": unit for kind, unit in found if _is_unit_of(kind, unit)}


def _is_unit_of(kind: str, unit: str) -> bool:
    return unit.casefold() not in ("", "min") and kind_of_unit(unit) == kind  # delay_min is the least delay


def headings(line: str) -> list[str]:
    """The cells of a header that spaces may divide. A unit in brackets stays with its name."""
    line = line.lstrip("#%/ \t")
    mark = next((mark for mark in ",;" if mark in line), None)
    return [cell.strip() for cell in line.split(mark)] if mark else re.findall(r"\S+(?: [(\[]\S*[)\]])?", line)
