"""The lines of a text log, in batches."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import polars as pl

from cachenet.io.files import PathLike
from cachenet.io.streams import line_blocks

_MOST_THREADS = 4  # more would only wait for the one that gathers their results


def line_batches(
    path: PathLike, parse: Callable[[pl.DataFrame], pl.DataFrame] = pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """What `parse` makes of each batch, in order. A batch has the one column `line`, without the blank lines."""
    # Polars matches a pattern on one thread, so several blocks are parsed at once.
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[pl.DataFrame]] = deque()
        for block in line_blocks(path):
            pending.append(pool.submit(lambda block: parse(_lines(block)), block))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _lines(block: bytes) -> pl.DataFrame:
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not block.isascii():
        # Clients send any bytes they like. Those that are not UTF-8 are escaped as in a URL, which is safe in JSON too.
        text = block.decode(errors="surrogateescape")
        block = re.sub("[\udc80-\udcff]", lambda match: f"%{ord(match[0]) & 0xFF:02X}", text).encode()
    if block[:1] in b"x(\x1f":  # Polars would unpack a block that merely starts like compressed data
        block = b"\n" + block
    lines = pl.read_lines(block, name="line")["line"]
    # Rotation can leave zero bytes, and joining files leaves byte-order marks.
    if not block.isascii() or b"\0" in block or (lines.str.starts_with(" ") | lines.str.ends_with(" ")).any():
        lines = lines.str.strip_chars(" \0\ufeff")
    return lines.filter(lines.str.strip_chars_start() != "").to_frame()
