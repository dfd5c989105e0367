"""Numbers with units: sizes in bytes, bandwidths in bytes/s, durations in seconds, delays in ms, distances in km."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from cachenet.errors import InputError, quote
from cachenet.text import number

_PREFIXES = {"": 1.0} | {
    prefix + binary: base**power
    for power, prefix in enumerate("kmgtp", 1)
    for binary, base in (("", 1000.0), ("i", 1024.0))
}
_DELAYS = {"ns": 1e-6, "us": 1e-3, "μs": 1e-3, "ms": 1.0, "msec": 1.0, "s": 1e3, "sec": 1e3, "min": 6e4}
_DISTANCES = {"m": 1e-3, "km": 1.0, "mi": 1.609344, "miles": 1.609344}
_SPANS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86400.0, "week": 604800.0}
_DURATIONS = {"ms": 1e-3} | {
    word: span for name, span in _SPANS.items() for word in (name[0], name[:3], name, name + "s")
}
_EXAMPLES = {
    "size": "500GB",
    "bandwidth": "10Gbps",
    "duration": "90s, 6h or 1d",
    "delay": "5ms",
    "distance": "120km",
    "number": "2.5",
}
_QUANTITY = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(\D*)")


def split_unit(value: object) -> tuple[float, str] | None:
    """The finite number in a value and the unit after it, if it has that form."""
    match = _QUANTITY.fullmatch(str(value).strip())
    return (float(match[1]), match[2]) if match and math.isfinite(float(match[1])) else None


def plain_number(value: object) -> float | None:
    parts = split_unit(value)
    return parts[0] if parts and not parts[1] else None


def quantity(value: object, kind: str, subject: str, bare_unit: str = "") -> float:
    """Read a `kind` of quantity that is not negative. A number without a unit is in `bare_unit`, or ours."""
    parts = split_unit(value)
    factor = _factor(kind, parts[1] or bare_unit) if parts else None
    if parts is None or factor is None:
        shown = f"{value} {bare_unit}" if parts and not parts[1] else value
        raise InputError(f"{subject} {quote(shown)} is not a {kind}, such as {_EXAMPLES[kind]}")
    if not 0 <= parts[0] * factor <= 1e60:
        raise InputError(f"{subject} {quote(value)} is {'negative' if parts[0] < 0 else 'too large'}")
    return parts[0] * factor


def kind_of_unit(unit: str) -> str | None:
    """What a link's value with this unit must be."""
    return next((kind for kind in ("bandwidth", "delay", "distance") if _factor(kind, unit)), None)


def _factor(kind: str, unit: str) -> float | None:
    if not unit:
        return 1.0
    if kind == "size" and (match := re.fullmatch(r"(?ai)([kmgtp]i?)?(?:b|bytes?)?", unit)):
        return _PREFIXES[(match[1] or "").lower()]
    if kind == "bandwidth" and (match := re.fullmatch(r"(?ai)([kmgtp]i?)?(b|bits?|bytes?)(?:ps|/s|/sec|persec)", unit)):
        # Only the case of the B tells bytes from bits, and in "GBPS" it tells nothing.
        in_bytes = match[2].lower().startswith("byte") or (match[2] == "B" and not unit.endswith("PS"))
        return _PREFIXES[(match[1] or "").lower()] / (1 if in_bytes else 8)
    if kind == "bandwidth" and unit in ("k", "K", "M", "G", "T"):  # as in a 10G port
        return _PREFIXES[unit.lower()] / 8
    if kind == "duration" and unit == "M":  # months, to some
        return None
    return {"duration": _DURATIONS, "delay": _DELAYS, "distance": _DISTANCES}.get(kind, {}).get(unit.casefold())


class Units(NamedTuple):
    """How to write a scenario's figures: in the units that it records, or else as plain numbers."""

    in_bytes: bool
    in_seconds: bool

    @classmethod
    def of(cls, record: Mapping[str, str]) -> Units:
        return cls(record.get("size") == "bytes", record.get("time") == "seconds")

    def size(self, size: float) -> str:
        return spell_bytes(size) if self.in_bytes else number(size)

    def span(self, length: float) -> str:
        return spell_duration(length) if self.in_seconds else f"{number(length)} time unit{'s' * (length != 1)}"

    def traffic(self, rate: float, digits: int = 3) -> str:
        return f"{spell_bytes(rate, digits)}/s" if self.in_bytes and self.in_seconds else number(rate)

    def flag(self, length: float) -> str:
        """A round value for a time flag, of at most `length`."""
        units = [("d", 86400), ("h", 3600), ("min", 60), ("s", 1)] if self.in_seconds else []
        unit, size = next((entry for entry in units if entry[1] <= length), ("", 1))
        step = 10.0 ** math.floor(math.log10(length / size))
        return f"{length / size // step * step:g}{unit}"


def spell_bytes(size: float, digits: int = 3) -> str:
    """As in 12.7 GB."""
    power = min(max(int(math.log10(float(f"{abs(size):.{digits}g}")) // 3), 0), 5) if size else 0
    return f"{float(f'{size / 1000**power:.{digits}g}'):,g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def spell_duration(seconds: float) -> str:
    """As in 6 hours, or 13.2 days."""
    name = next((name for name in ("day", "hour", "minute") if seconds >= _SPANS[name]), "second")
    amount = f"{float(f'{seconds / _SPANS[name]:.3g}'):,g}"
    return f"{amount} {name}{'' if amount == '1' else 's'}"
