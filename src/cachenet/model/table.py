"""A table that knows where each row came from, so that every complaint can name the place."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import polars as pl

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import InputError, near_match, note, quote

UNCLEAR = "could have decimals or thousands; write thousands without a mark, or add a 0 after the decimals"

# What people also call the columns whose default would quietly give other figures.
OTHER_NAMES = {
    "cost": ("weight", "length", "distance", "km", "delay", "latency", "metric", "price"),
    "size": ("bytes", "length", "mb", "gb"),
    "bandwidth": ("capacity", "speed", "bw", "mbps", "gbps"),
    "path": ("route",),
}


def column_key(header: str) -> str:
    """A header without its letter case and spacing: 'Service Rate' is service_rate."""
    return re.sub(r"[\s_-]+", "_", header.strip().casefold())


def read_numerals(cells: pl.Series, separator: str) -> tuple[pl.Series, Bools]:
    """Read numbers with decimal commas or grouped thousands. Also return which cells could be either.

    1,234 and 1.234 follow the column's other cells. Failing those, the usual decimal mark for the separator counts
    as one, and the other mark is unclear.
    """
    text = cells.str.strip_chars().str.replace("\u2212", "-", literal=True)
    spaced = text.str.contains(r"^[+-]?[0-9]{1,3}(?:[\s'\u2019][0-9]{3})+(?:[.,][0-9]+)?$")
    text = text.str.replace_all(r"[\s'\u2019]", "").zip_with(spaced.fill_null(False), text)
    either = text.str.contains(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$").fill_null(False)
    reading = {}
    for decimal, group in (".,", ",."):
        whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)"
        fits = text.str.contains(rf"^[+-]?{whole}(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?$").fill_null(False)
        plain = text.str.replace_all(group, "", literal=True).str.replace(decimal, ".", literal=True)
        reading[decimal] = plain.cast(pl.Float64, strict=False).set(~fits, None)
    marked = text.str.contains("[.,]") & ~either
    shown = [mark for mark, values in reading.items() if (values.is_not_null() & marked).any()]
    usual = "," if separator == ";" else "."
    first = shown[0] if len(shown) == 1 else usual
    unclear = either & (len(shown) != 1) & (~text.str.contains(usual, literal=True) | (len(shown) == 2))
    parsed = reading[first].fill_null(reading["," if first == "." else "."])
    return parsed.fill_null(text.cast(pl.Float64, strict=False)), unclear.fill_null(False).to_numpy()


def index_in(values: pl.Series, names: Sequence[str]) -> Ints:
    """The index of each value among `names`, or -1."""
    codes = values.cast(pl.Enum(pl.Series(names, dtype=pl.String)), strict=False).to_physical()
    return codes.cast(pl.Int32).fill_null(-1).to_numpy(writable=True)


@dataclass(frozen=True, eq=False)
class Table:
    source: str  # a file's path, or an argument's name
    frame: pl.DataFrame  # cells are text or numbers; an empty cell is null
    row_number: Ints  # as the user counts: in a file, the line
    separator: str = ""  # of a CSV file, where it hints at how numbers are spelled

    def __len__(self) -> int:
        return self.frame.height

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def fail(self, row: int, cause: str) -> NoReturn:
        raise InputError(f"{self.source}, row {self.row_number[row]}: {cause}")

    def reject(self, bad: Bools, cause: Callable[[int], str]) -> None:
        """Fail at the first bad row, if there is one."""
        if bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            self.fail(row, cause(row) + (f"; {others:,} more like it" if others else ""))

    def with_columns(self, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """Keep the known columns, under their proper names."""
        known = [*required, *optional]
        found: dict[str, str] = {}
        for header in self.frame.columns:
            key = column_key(header)
            if key in found:
                raise InputError(f"{self.source}: the column {quote(key)} appears twice")
            if key in known:
                found[key] = header
        unknown = [header for header in self.frame.columns if header not in found.values()]
        if not self.frame.width:
            return replace(self, frame=pl.DataFrame(schema=dict.fromkeys(required, pl.String)))
        for column in required:
            if column not in found:
                headers = ", ".join(map(quote, self.frame.columns[:12]))
                raise InputError(f"{self.source}: no column {quote(column)}; its columns are {headers}")
        missing = [column for column in optional if column not in found]
        for header in unknown:
            words = set(re.findall(r"[a-z]+", column_key(header)))
            alike = [column for column in missing if words & {column, *OTHER_NAMES.get(column, ())}]
            if close := alike or difflib.get_close_matches(column_key(header), missing, n=1, cutoff=0.7):
                note(f"{self.source}: the column {quote(header)} is ignored (did you mean {quote(close[0])}?)")
        return replace(self, frame=pl.DataFrame({key: self.frame[header] for key, header in found.items()}))

    def text(self, column: str, *, required: bool = True) -> pl.Series:
        if column not in self:
            return pl.repeat(None, len(self), dtype=pl.String, eager=True)
        try:
            values = self.frame[column].cast(pl.String)
        except pl.exceptions.PolarsError:
            raise InputError(f"{self.source}: {column} holds {self.frame[column].dtype}, not text") from None
        if required and values.null_count():
            self.reject(values.is_null().to_numpy(), lambda row: f"{column} is empty")
        return values

    def indices(self, column: str, names: Sequence[str], kind: str) -> Ints:
        """Look a column's names up among the known nodes or items."""
        values = self.text(column)
        index = index_in(values, names)
        self.reject(index < 0, lambda row: f"unknown {kind} {quote(values[row])}{near_match(values[row], names)}")
        return index

    def numbers(
        self, column: str, default: float | None = None, *, least: float = 0.0, positive: bool = False
    ) -> Floats:
        """Read finite numbers. An empty cell takes `default`; infinity is allowed only where it is the default."""
        if column not in self and default is not None:
            return np.full(len(self), default)
        cells = self.frame[column] if self.frame[column].dtype.is_numeric() else self.text(column, required=False)
        parsed = cells.cast(pl.Float64, strict=False)
        empty = cells.is_null().to_numpy()

        def fault(cause: str) -> Callable[[int], str]:
            return lambda row: f"{column} {quote(cells[row])} {cause}"

        if cells.dtype == pl.String and (self.separator == ";" or parsed.null_count() > cells.null_count()):
            parsed, unclear = read_numerals(cells, self.separator)
            self.reject(unclear, fault(UNCLEAR))
        values = parsed.to_numpy(writable=True)
        if default is None:
            self.reject(empty, lambda row: f"{column} is empty")
        self.reject(parsed.is_null().to_numpy() & ~empty, fault("is not a number"))
        self.reject(~np.isfinite(values) & ~empty & (values != (default or 0.0)), fault("is not a finite number"))
        self.reject(values < least, fault("is negative" if least == 0 else f"is below {least:g}"))
        self.reject(np.isfinite(values) & (np.abs(values) > 1e60), fault("is too large (the limit is 1e60)"))
        if positive:
            self.reject(values == 0, fault("must be above 0"))
        if default is not None:
            values[empty] = default
        return values
