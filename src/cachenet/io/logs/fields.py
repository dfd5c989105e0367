"""Logs with named fields: which field plays which role, and how its values are read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from cachenet.errors import InputError, check_choice, near_match, note, quote
from cachenet.io import tables
from cachenet.io.delimited import HeaderScore, read_delimited
from cachenet.io.files import PathLike
from cachenet.model.table import UNCLEAR, Table, read_numerals

# Each role's usual names, best first, without case or punctuation. A bare "host" is as often the client as the
# server, so it is never made part of an item's name unless the user says so.
ROLES = {
    "item": "item url requesturi clientrequesturi csuri csuristem requesturl httprequestrequesturl urloriginal uri "
    "path requestpath urlpath object objectid objid request key id",
    "time": "timestampms timestamp time ts datetime timeiso8601 timelocal msec edgestarttimestamp startutc",
    "date": "date",
    "size": "size objectsize objsize sccontentlen bodybytessent scbytes bytes bytessent responsesize "
    "edgeresponsebytes downstreamcontentsize httpresponsebodybytes httprequestresponsesize contentlength",
    "method": "method csmethod requestmethod httpmethod clientrequestmethod httprequestmethod "
    "httprequestrequestmethod verb",
    "status": "status scstatus statuscode httpstatus edgeresponsestatus responsestatus downstreamstatus "
    "httpresponsestatuscode httprequeststatus responsecode response",
    "site": "node site xedgelocation edgelocation edge pop edgecolocode colo datacenter scomputername",
    "client": "client cip clientip remoteaddr remoteip requestclientip requestremoteip httprequestremoteip "
    "clienthost sourceip ip host",
    "host": "cshost httphost requesthost clientrequesthost vhost",
    "query": "csuriquery query querystring urlquery args",
}
_DATE_FORMATS = (
    "%d/%b/%Y:%H:%M:%S%.f %z",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f%#z",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y-%m-%d %H:%M:%S%.f%#z",
    "%Y-%m-%d %H:%M:%S%.f UTC",
    "%Y/%m/%d %H:%M:%S%.f",
    "%d/%b/%Y:%H:%M:%S%.f",
    "%d %b %Y %H:%M:%S%.f",
    "%d.%m.%Y %H:%M:%S%.f",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%d",
)


def check_columns(columns: Mapping[str, str] | None) -> dict[str, str]:
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError(f"columns must be a dict such as {{'item': 'url'}}, not {columns!r}")
    for role in columns or {}:
        check_choice("a column's role", role, ROLES)
    return {role: str(name) for role, name in (columns or {}).items()}


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _roles(names: Iterable[str], columns: Mapping[str, str]) -> dict[str, str]:
    present = {_bare(name): name for name in reversed(list(names))}
    roles = {}
    for role, usual in ROLES.items():
        # A field has one role, except that addresses used as sites are still those of clients.
        taken = {_bare(name) for other, name in columns.items() if (role, other) != ("client", "site")}
        wanted = [_bare(columns[role])] if role in columns else [name for name in usual.split() if name not in taken]
        if found := next((name for name in wanted if name in present), None):
            roles[role] = present[found]
    # CloudFront's content length leaves the headers out, but is missing for chunked responses.
    if "size" not in columns and _bare(roles.get("size", "")) == "sccontentlen" and "scbytes" in present:
        roles["sent"] = present["scbytes"]
    return roles


def header_score(columns: Mapping[str, str]) -> HeaderScore:
    return lambda keys: len(roles) if "item" in (roles := _roles(keys, columns)) or columns.keys() & roles else 0


class Fields:
    """Turns batches of one file's named fields into requests."""

    def __init__(self, path: PathLike, names: Sequence[str], columns: Mapping[str, str]) -> None:
        self.path = path
        self.roles = _roles(names, columns)
        self.ticks: float | None = None  # per second, in a time that is a number
        for role in (*columns, "item"):
            if role not in self.roles:
                cause = f"no field holds the {role}; name it with --column {role}=NAME"
                if role in columns:
                    cause = f"has no field {quote(columns[role])}{near_match(columns[role], names)}"
                raise InputError(f"{path}: {cause}. Its fields are {', '.join(map(quote, names[:40]))}")

    def requests(self, table: Table) -> pl.DataFrame:
        found = {role: self._text(table, name) for role, name in self.roles.items()}
        cells = pl.DataFrame(found)
        if "method" not in found and (parts := _request_line(found["item"])) is not None:
            cells = cells.with_columns(parts)
        item = pl.col("item")
        if "query" in found:
            query = ("?" + pl.col("query").str.strip_prefix("?").replace("", None)).fill_null("")
            item = pl.when(item.str.contains("?", literal=True)).then(item).otherwise(item + query)
        if "host" in found:
            item = pl.when(item.str.starts_with("/")).then(pl.col("host").fill_null("") + item).otherwise(item)
        frame = cells.select(item.alias("item"), *(role for role in ("method", "site", "client") if role in cells))
        if "status" in found:
            frame = frame.with_columns(status=amount(pl.lit(found["status"]).str.head(3)))
        if "size" in found:
            sizes = [self._numbers(table, found[role]) for role in ("size", "sent") if role in found]
            frame = frame.with_columns(size=pl.coalesce(amount(pl.lit(size)) for size in sizes))
        if "time" in found or "date" in found:
            frame = frame.with_columns(time=self._times(table, found))
        return frame

    def _text(self, table: Table, name: str) -> pl.Series:
        text = table.text(name, required=False)
        return text.set(text.is_in(["", "-"]).fill_null(False), None)

    def _numbers(self, table: Table, text: pl.Series) -> pl.Series:
        numbers = text.cast(pl.Float64, strict=False)
        if table.separator == ";" or (table.separator and numbers.null_count() > text.null_count()):
            numbers, unclear = read_numerals(text, table.separator)
            table.reject(unclear, lambda row: f"{text.name} {quote(text[row])} {UNCLEAR}")
        return numbers

    def _times(self, table: Table, found: dict[str, pl.Series]) -> pl.Series:
        text = found.get("time", found.get("date"))
        assert text is not None
        if "time" in found and "date" in found:
            is_clock = text.str.contains(r"^[0-9]{1,2}:[0-9]{2}").fill_null(False)
            text = (found["date"] + " " + text).zip_with(is_clock, text)
        times = dates(text) if text.str.contains(":|.-.*-").any() else text.clear(len(text)).cast(pl.Float64)
        if times.null_count() > text.null_count():
            numbers = pl.select(amount(pl.lit(self._numbers(table, text)))).to_series()
            if self.ticks is None and numbers.count():
                self.ticks = _ticks_per_second(float(np.median(numbers.drop_nulls().to_numpy())))
                if table.separator and numbers.is_between(36_526, 55_000).all() and (numbers % 1 > 0).any():
                    note(
                        f"{self.path}: times are read as seconds; if they are a spreadsheet's days, save them as dates"
                    )
            times = times.fill_null(numbers / (self.ticks or 1.0))
        if text.count() and not times.count() and self.ticks is None:
            raise InputError(
                f"{self.path}: cannot tell what time {quote(text.drop_nulls()[0])} is; "
                "write times as seconds, or year first as in 2024-01-31 12:00:00"
            )
        self.ticks = self.ticks or (1.0 if times.count() else None)
        return times


def _request_line(text: pl.Series) -> pl.DataFrame | None:
    """The method and URL, where a field holds nginx's whole `$request`."""
    if not text.head(1000).str.contains(r"^[A-Z]+ .+ HTTP/[0-9.]+$").any():
        return None
    return text.str.extract_groups(r"^(?<method>[A-Z]+) (?<item>.+?)(?: HTTP/[0-9.]+)?$").struct.unnest()


def _ticks_per_second(time: float) -> float:
    """A number that is a date between 1990 and 2100 in milli-, micro- or nanoseconds is taken for one."""
    return next((ticks for ticks in (1e3, 1e6, 1e9) if 6.3e8 < time / ticks < 4.1e9), 1.0)


def amount(text: pl.Expr) -> pl.Expr:
    """A finite number that is not negative, or else null."""
    number = text.cast(pl.Float64, strict=False)
    return pl.when(number.is_between(0, 1e30)).then(number)


def dates(text: pl.Series) -> pl.Series:
    """Seconds since 1970, or null. A time without a zone is in UTC."""
    # Neighbouring lines share their times, so each run is parsed once.
    run = text.rle_id()
    distinct = text.filter(run.diff().fill_null(1) > 0)
    seconds = distinct.clear(len(distinct)).cast(pl.Float64)
    for format in _DATE_FORMATS:
        if seconds.null_count() == distinct.null_count():
            break
        left = distinct.set(seconds.is_not_null(), None)
        seconds = seconds.fill_null(left.str.to_datetime(format, time_unit="us", strict=False).to_physical() / 1e6)
    return seconds.gather(run)


def _read_tables(path: PathLike, batches: Iterator[Table], columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    fields = None
    for table in batches:
        fields = fields or Fields(path, table.frame.columns, columns)
        yield fields.requests(table)


def read_csv(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    return _read_tables(path, read_delimited(path, header_score(columns), forgiving=True), columns)


def read_parquet(path: PathLike, columns: Mapping[str, str]) -> Iterator[pl.DataFrame]:
    return _read_tables(path, tables.read_parquet(path), columns)
