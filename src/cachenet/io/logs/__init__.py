"""Access logs and traces, recognised by content and read in batches.

Every reader yields frames with a row for each line. They have the column `item`, null where the line cannot be read,
and those that the format has of `time` (seconds), `method`, `status`, `size`, `site` and `client`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from cachenet.errors import InputError, note
from cachenet.io.delimited import find_header
from cachenet.io.files import PathLike
from cachenet.io.logs import fields, json_lines, oracle, text_formats, w3c
from cachenet.io.streams import head, head_text
from cachenet.io.tables import PARQUET_MARK

Reader = Callable[[PathLike, Mapping[str, str]], Iterator[pl.DataFrame]]

UNREADABLE = "unreadable"
NOT_GET = "not a GET"


@dataclass(frozen=True)
class LogFormat:
    name: str
    read: Reader
    has_named_fields: bool = False


WEBCACHESIM = LogFormat("webcachesim", text_formats.read_webcachesim)
TABLE = LogFormat("CSV", fields.read_csv, True)


def recognise_log(start: bytes, columns: Mapping[str, str]) -> LogFormat | None:
    """The format of a log that begins with these bytes."""
    if start.startswith(PARQUET_MARK):
        return LogFormat("Parquet", fields.read_parquet, True)
    if oracle.fits(start):
        return LogFormat("oracleGeneral", oracle.read_oracle)
    lines = [line for line in head_text(start).split("\n") if line.strip()][:200]
    if any(line.startswith("#Fields:") for line in lines):
        return LogFormat("W3C extended", w3c.read_w3c, True)
    if json_lines.fits(lines):
        return LogFormat("JSON Lines", json_lines.read_json_lines, True)
    header = find_header(lines, fields.header_score(columns))
    if header and header.score > 1:
        return TABLE
    if text_formats.share_matching(lines, text_formats.SQUID):
        return LogFormat("Squid", text_formats.read_squid)
    if text_formats.share_matching(lines, text_formats.COMMON):
        return LogFormat("Apache or nginx", text_formats.read_common)
    if text_formats.share_matching(lines, text_formats.WEBCACHESIM) > 0.5:
        return WEBCACHESIM
    return TABLE if header and header.score else None


def log_format(path: PathLike, columns: Mapping[str, str]) -> LogFormat:
    start = head(path)
    if not head_text(start).strip():  # as rotation leaves them
        return LogFormat("empty", lambda path, columns: iter(()))
    if found := recognise_log(start, columns):
        if columns and not found.has_named_fields:
            note(f"--column does not apply to {found.name} logs, whose fields have no names")
        return found
    raise InputError(
        f"{path}: not a log in a known format (Apache, nginx, Squid, W3C, JSON Lines, webcachesim, oracleGeneral, "
        "or a table with a column such as item or url; name another with --column item=NAME)"
    )


def read_gets(
    path: PathLike, format: LogFormat, columns: Mapping[str, str], skipped: Counter[str]
) -> Iterator[pl.DataFrame]:
    """A log's GET requests, of any status. The other lines are counted in `skipped`."""
    for frame in format.read(path, columns):
        readable = pl.all_horizontal(pl.col(name).is_not_null() for name in ("item", "time") if name in frame.columns)
        frame = keep(frame, readable, UNREADABLE, skipped)
        if "method" in frame.columns:
            frame = keep(frame, pl.col("method").is_in(["GET", "get", "Get"]), NOT_GET, skipped)
        if frame.height:
            yield frame


def keep(frame: pl.DataFrame, wanted: pl.Expr, reason: str, skipped: Counter[str]) -> pl.DataFrame:
    """The wanted rows. The rest are counted under `reason`."""
    kept = frame.filter(wanted)
    if kept.height < frame.height:
        skipped[reason] += frame.height - kept.height
    return kept
