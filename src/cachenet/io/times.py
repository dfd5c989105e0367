"""Times as logs and spreadsheets spell them, read as seconds. A time without a zone is in UTC."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cachenet.arrays import first_places
from cachenet.errors import InputError, check_choice, note, quote
from cachenet.model.table import UNCLEAR, Table, read_numerals
from cachenet.simulation.keys import Numbering

TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}  # per second
ORDERS = ("dmy", "mdy")
_UNIT_WORDS = {"ms": "[_ (]ms|Ms|millis|milliseconds", "us": "[_ (]us|usec|micros|microseconds", "ns": "[_ (]ns|nanos"}
_SERIALS, _SERIAL_OF_1970 = (36_526, 55_000), 25_569  # a spreadsheet's days from 2000 to 2050
_FORMATS = (
    "%d/%b/%Y:%H:%M:%S%.f %z",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f%#z",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y-%m-%d %H:%M:%S%.f%#z",
    "%d/%b/%Y:%H:%M:%S%.f",
    "%Y-%m-%d",
)
_MONTH, _DAY = "(?<month>[0-9]{1,2})", "(?<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_YEAR, _NAME = "(?<year>[0-9]{4}|[0-9]{2})", r"(?<month>[A-Za-z]{3})[a-z]*\.?"
_CLOCK = (
    r"(?:(?:T|,? +(?:at |@ )?|:)(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"\s*(?<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?:(?<sign>[+-])(?<hours>[0-9]{2}):?(?<minutes>[0-9]{2})?(?: [A-Z]+)?)?)?$"
)
_EITHER = r"^(?<first>[0-9]{1,2})[/-](?<second>[0-9]{1,2})[/-][0-9]{2,4}(?:[ ,T]|$)"
_DAYS = {
    "ymd": rf"(?<year>[0-9]{{4}})[-/.]{_MONTH}[-/.]{_DAY}",
    "dotted": rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}",
    "day and name": rf"{_DAY}[-/ ]{_NAME}[-/ ]{_YEAR}",
    "name and day": rf"{_NAME} +{_DAY},? (?<year>[0-9]{{4}})",
    "dmy": rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}",
    "mdy": rf"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}",
}
_MONTHS = {name: str(n) for n, name in enumerate(re.findall("...", "janfebmaraprmayjunjulaugsepoctnovdec"), 1)}


def check_time_format(format: str | None) -> None:
    if format is None:
        return
    if not isinstance(format, str) or "%" not in format:
        check_choice("time_format, unless it is a pattern such as '%d.%m.%y %H:%M',", format, (*ORDERS, "days", *TICKS))
        return
    try:
        pl.Series(["x"]).str.to_datetime(format, strict=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the time format {quote(format)} cannot be used: {str(error).splitlines()[0]}") from None


def amount(values: pl.Series) -> pl.Series:
    """Finite numbers that are not negative, or else null."""
    numbers = values.cast(pl.Float64, strict=False)
    low, high = numbers.min(), numbers.nan_max()
    if low is None or (low >= 0 and high <= 1e30):  # type: ignore[operator]
        return numbers
    return numbers.set(~numbers.is_between(0, 1e30).fill_null(True), None)


def amounts(table: Table, cells: pl.Series) -> pl.Series:
    """The same, as a spreadsheet may have spelled them in `table`."""
    numbers = cells.cast(pl.Float64, strict=False)
    is_odd = table.separator == ";" or (table.separator and numbers.null_count() > cells.null_count())
    if is_odd and cells.dtype == pl.String:
        numbers, unclear = read_numerals(cells, table.separator)
        table.reject(unclear, lambda row: f"{cells.name} {quote(cells[row])} {UNCLEAR}")
    return amount(numbers)


def dates(text: pl.Series, order: str | None = None) -> pl.Series:
    """Seconds since 1970, or null. A date such as 01/02/2024 is read only in a given `order`."""
    # Lines share their times, so each is parsed once.
    code = Numbering().add(text.hash().to_numpy().view(np.int64))
    left = text.gather(first_places(code, 0))
    seconds = left.clear(len(left)).cast(pl.Float64)
    for form in (*((order,) if order else _FORMATS), *(name for name in _DAYS if name not in ORDERS)):
        if not left.count():
            break
        if form in _DAYS:
            found = _spelled(left, _DAYS[form])
        else:
            found = _parsed(left, form)
            if form in _FORMATS:  # %Y takes the 14 of 14-03-25 for a year
                found = found.set((found < -1e10).fill_null(False), None)
        seconds, left = seconds.fill_null(found), left.set(found.is_not_null(), None)
    return seconds.gather(code)


def _parsed(text: pl.Series, format: str) -> pl.Series:
    return text.str.to_datetime(format, time_unit="us", strict=False).to_physical() / 1e6


def _spelled(text: pl.Series, day: str) -> pl.Series:
    parts = text.str.extract_groups(rf"^(?:[A-Za-z]{{3,9}},? )??{day}{_CLOCK}").struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)

    year = number("year").cast(pl.Int64)
    year = pl.when(year < 69).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    day_text = pl.format("{}-{}-{}", year, pl.col("month").str.to_lowercase().replace(_MONTHS), "day")
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "pm"))
    zone = (number("hours") * 3600 + number("minutes") * 60) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    is_clock = (number("hour") < 24) & (number("minute") < 60) & (number("second") < 61)
    clock = pl.when(is_clock).then(hour * 3600 + number("minute") * 60 + number("second") - zone)
    days, seconds = parts.select(day_text.alias("day"), clock.alias("clock"))
    return _parsed(days, "%Y-%m-%d") + seconds


def are_dates(text: pl.Series) -> pl.Series:
    return text.str.contains(_EITHER) | dates(text).is_not_null()


def ticks_of_date(time: float) -> float | None:
    """The ticks per second in which a number is a date between 1990 and 2100, if there are any."""
    return next((ticks for ticks in TICKS.values() if 6.3e8 < time / ticks < 4.1e9), None)


@dataclass
class Clock:
    """Reads one file's times, a batch at a time. What a batch leaves open is decided from the whole column."""

    source: object
    column: Callable[[], Iterable[tuple[Table, pl.Series]]]  # reads all the times again
    format: str | None = None
    remedy: str = "give --time-format dmy or --time-format mdy"
    tell: Callable[[str], None] = note
    _order: str | None = field(default=None, init=False)
    _unit: float | str | None = field(default=None, init=False)  # ticks per second, or days

    def seconds(self, table: Table, cells: pl.Series) -> pl.Series:
        if cells.dtype in (pl.Datetime, pl.Date):
            return self.dates(cells)
        times = cells.cast(pl.Float64, strict=False)
        is_pattern = "%" in (self.format or "")
        if cells.dtype == pl.String and (is_pattern or times.null_count() > cells.null_count()):
            times = self.dates(cells)
            if times.null_count() == cells.null_count() or is_pattern:
                return self._checked(cells, times)
        else:
            times = times.clear(len(times))
        numbers = amounts(table, cells)
        if self._unit is None and numbers.count():
            self._unit = self._unit_of(table, numbers, cells.name)
        if self._unit == "days":
            numbers = ((numbers - _SERIAL_OF_1970) * 86_400).round(3)
        elif isinstance(self._unit, float):
            numbers = numbers / self._unit
        return self._checked(cells, times.fill_null(numbers))

    def _checked(self, cells: pl.Series, times: pl.Series) -> pl.Series:
        if cells.count() and not times.count() and self._unit is None:
            raise InputError(
                f"{self.source}: cannot tell what time {quote(cells.drop_nulls()[0])} is; write times as seconds, or "
                "year first as in 2024-01-31 12:00:00, or give their pattern with --time-format"
            )
        self._unit = self._unit or (1.0 if times.count() else None)
        return times

    def dates(self, text: pl.Series) -> pl.Series:
        if text.dtype != pl.String:
            return text.dt.epoch("us") / 1e6
        if self.format and self.format not in ("days", "filetime", *TICKS):
            return dates(text, self.format)
        times = dates(text, self._order)
        if times.null_count() > text.null_count() and text.str.contains(_EITHER).any():
            self._order = self._order or self._order_of()
            times = dates(text, self._order)
        return times

    def _order_of(self) -> str:
        """Read to the end, since a file that has both orders must not pass for one."""
        proof: dict[str, str] = {}
        unclear = None
        for _, cells in self.column():
            cells = cells.cast(pl.String).unique(maintain_order=True)
            first, second = cells.str.extract_groups(_EITHER).struct.unnest().cast(pl.Int32)
            for order, day, month in (("dmy", first, second), ("mdy", second, first)):
                if len(shown := cells.filter(day.is_between(13, 31) & (month <= 12))):
                    proof.setdefault(order, shown[0])
            unclear = unclear or cells.filter(first != second).first()
        if len(proof) == 2:
            raise InputError(
                f"{self.source}: has the day first in {quote(proof['dmy'])}, but not in {quote(proof['mdy'])}"
            )
        if not proof and unclear:
            raise InputError(
                f"{self.source}: cannot tell what time {quote(unclear)} is, since every date fits with the day first "
                f"and with the month first; {self.remedy}"
            )
        return next(iter(proof), "dmy")

    def _unit_of(self, table: Table, numbers: pl.Series, name: str) -> float | str:
        if self.format == "filetime":  # Windows counts tenths of a microsecond
            return 1e7
        if self.format == "days" or self.format in TICKS:
            return TICKS.get(self.format, "days")
        if ticks := ticks_of_date(numbers.median()):  # type: ignore[arg-type]
            return ticks
        if unit := next((unit for unit, words in _UNIT_WORDS.items() if re.search(rf"(?:{words})\)?$", name)), None):
            return TICKS[unit]
        if table.separator and "sec" not in name.lower():
            is_day = "date" in name.lower()
            for batch in itertools.chain([numbers], _later(self.column)):
                if not batch.is_between(*_SERIALS).all():
                    return 1.0
                is_day |= bool((batch % 1 > 0).any())
            if is_day:
                self.tell("its times are read as a spreadsheet's days; if they are seconds, give --time-format s")
                return "days"
        return 1.0


def _later(column: Callable[[], Iterable[tuple[Table, pl.Series]]]) -> Iterable[pl.Series]:
    for table, cells in column():
        yield amounts(table, cells)
