"""Logs whose lines have a fixed form: Apache's and nginx's, Squid's, and webcachesim's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import polars as pl

from cachenet.io.files import PathLike
from cachenet.io.logs.fields import amount, dates
from cachenet.io.logs.lines import line_batches

# [host:port] client identity user [time] "method URL protocol" status size, and then anything.
# A URL may hold spaces and escaped quotes, the protocol may be missing, and a scanner's request may be any text.
COMMON = (
    r"^(?:(?<host>[^ :]+):[0-9]+ (?<visitor>[^ ]+) [^ ]+ [^ ]|(?<client>[^ ,]+)[, ]).*?"
    r'\[(?<time>[0-9]{1,2}/[A-Za-z]{3}/[0-9]{4}:[^\]]+|[0-9]{4}-[0-9]{2}-[^\]]+)\] +"(?<method>[^ "]*) *'
    r'(?<item>(?:[^\\]|\\.)*?)(?: +HTTP/[0-9.]+)? *" +(?<status>[0-9]{3}|-) +(?<size>[0-9]+|-)(?:\s|$)'
)
# The same for an ordinary line, in a form that matches several times faster.
_ORDINARY = (
    r'^(?<client>[^ ,]+) [^ ]+ [^ ]+ \[(?<time>[^\]]+)\] "(?<method>[A-Z]+) (?<item>[^ "]+) HTTP/[0-9.]+" '
    r"(?<status>[0-9]{3}) (?<size>[0-9]+|-)(?: |$)"
)
# time elapsed client result/status size method URL, and then anything.
SQUID = (
    r"^(?<time>[0-9]+(?:\.[0-9]+)?)[ \t]+-?[0-9]+[ \t]+(?<client>[^ \t]+)[ \t]+[A-Z_]+/(?<status>[0-9]{1,3})[ \t]+"
    r"(?<size>[0-9]+)[ \t]+(?<method>[^ \t]+)[ \t]+(?<item>[^ \t]+)[ \t]"
)
# time id size, and in later versions further numbers.
WEBCACHESIM = r"^(?<time>[0-9]+(?:\.[0-9]+)?)[ \t]+(?<item>-?[0-9]+)[ \t]+(?<size>[0-9]+)(?:[ \t][-0-9. \t]*)?$"


def share_matching(lines: list[str], pattern: str) -> float:
    matches = pl.Series([line.strip() for line in lines if not line.startswith("#")], dtype=pl.String)
    return int(matches.str.contains(pattern).sum()) / max(len(matches), 1)


def _groups(pattern: str) -> pl.Expr:
    return pl.col("line").str.extract_groups(pattern).struct.unnest()


def read_common(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    return line_batches(path, _parse_common)


def _parse_common(lines: pl.DataFrame) -> pl.DataFrame:
    frame = lines.select(_groups(_ORDINARY))
    if frame["item"].has_nulls():
        odd = frame["item"].is_null().arg_true()
        is_request = (pl.col("item") != "") | (pl.col("method") != "GET")
        rest = lines[odd].select(_groups(COMMON))
        rest = rest.with_columns(
            client=pl.coalesce("visitor", "client"),
            item=pl.when(is_request).then(pl.col("host").fill_null("") + pl.col("item")),
        )
        frame = pl.DataFrame([column.scatter(odd, rest[column.name]) for column in frame.rechunk()])
    return frame.with_columns(dates(frame["time"]), amount(pl.col("status", "size")))


def read_squid(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    numbers = amount(pl.col("time", "status", "size"))
    return line_batches(path, lambda lines: lines.select(_groups(SQUID)).with_columns(numbers))


def read_webcachesim(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    numbers = amount(pl.col("time", "size"))
    return line_batches(path, lambda lines: lines.select(_groups(WEBCACHESIM)).with_columns(numbers))
