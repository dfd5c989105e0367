"""The W3C extended log format, as CloudFront, IIS and others write it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from cachenet.errors import InputError
from cachenet.io import limits
from cachenet.io.files import PathLike
from cachenet.io.logs.fields import Fields, dates
from cachenet.io.logs.lines import line_batches
from cachenet.model.table import Table


def read_w3c(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    """`#Fields` names the entries below it, and may change midway. `#Date` dates entries that have only a time."""
    names: list[str] = []
    fields, day = None, None
    for batch in line_batches(path):
        lines, start = batch["line"], 0
        for end in [*lines.str.starts_with("#").arg_true(), len(lines)]:
            if end > start and fields is None:
                yield pl.DataFrame({"item": lines[start:end].clear(end - start)})
            elif end > start and fields:
                cells = _cells(lines[start:end], names, set(fields.roles.values()))
                if "date" not in names:
                    cells = cells.with_columns(date=pl.lit(day or "1970-01-01"))
                yield fields.requests(Table(str(path), cells, np.arange(cells.height)))
            directive, _, value = (lines[end] if end < len(lines) else "").partition(":")
            if directive == "#Fields" and value.split() != names:
                names = value.split()
                if len(names) > limits.TABLE_COLUMNS:
                    raise InputError(f"{path}: has more than the limit of {limits.TABLE_COLUMNS:,} fields")
                fields = Fields(path, [*names, "date"] if "time" in names else names, columns)
            elif directive in ("#Date", "#Start-Date"):
                day = _day(value)
            start = end + 1


def _day(value: str) -> str | None:
    """The draft's own example writes 12-Jan-1996, though its grammar says 1996-01-12."""
    day = pl.Series(value.split()[:1], dtype=pl.String)
    spelled = day.str.to_date("%d-%b-%Y", strict=False).cast(pl.String).fill_null(day)
    return spelled[0] if dates(spelled).count() else None


def _cells(lines: pl.Series, names: list[str], wanted: set[str]) -> pl.DataFrame:
    """The wanted fields. They are null in a line whose entries do not line up with the names."""
    line = pl.col("line")
    has_tabs = lines.str.contains("\t", literal=True).sum() * 2 > len(lines)
    if has_tabs:
        entries = line.str.split("\t")
    elif lines.str.contains('"|  ').any():
        entries = line.str.extract_all(r'"(?:[^"]|"")*"|[^ \t]+')
    else:
        entries = line.str.split(" ")
    # CloudFront adds fields at the end from time to time. Among spaces, an extra entry may be anywhere.
    count = pl.col("line").list.len()
    is_whole = count >= len(names) if has_tabs else count == len(names)
    picked = {
        name: pl.when(is_whole).then(line.list.get(names.index(name), null_on_oob=True))
        for name in wanted
        if name in names
    }
    frame = lines.to_frame().lazy().select(entries).select(**picked).collect(engine="streaming")
    return pl.DataFrame([_unquoted(column) for column in frame])


def _unquoted(cells: pl.Series) -> pl.Series:
    quoted = (cells.str.starts_with('"') & cells.str.ends_with('"')).fill_null(False)
    if not quoted.any():
        return cells
    inside = cells.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
    return inside.zip_with(quoted, cells)
