"""The lines of a text log, in batches."""

from __future__ import annotations

import re
from collections.abc import Iterator

import polars as pl

from cachenet.io import streams
from cachenet.io.files import PathLike
from cachenet.io.streams import line_blocks


def clean(block: bytes) -> bytes:
    """With plain line ends, and in UTF-8."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError:
            # Clients send any bytes they like. These are escaped as in a URL, which is safe in JSON too.
            text = block.decode(errors="surrogateescape")
            block = re.sub("[\udc80-\udcff]", lambda match: f"%{ord(match[0]) & 0xFF:02X}", text).encode()
    return block


def split_lines(block: bytes) -> pl.Series:
    """The lines of a clean block, trimmed. Rotation can leave zero bytes, and joining files byte-order marks."""
    # The line in front keeps Polars from unpacking a block that merely starts like compressed data.
    lines = pl.read_lines(b"\n" + block, name="line")["line"][1:].str.strip_chars(" \0\ufeff")
    return lines.set(lines.str.strip_chars_start() == "", "")


def log_blocks(path: PathLike) -> Iterator[bytes]:
    """Larger than a table's, since most of a log's line is dropped and each batch has a fixed cost."""
    return line_blocks(path, 3 * streams.BLOCK_BYTES)


def filled_lines(block: bytes) -> pl.Series:
    lines = split_lines(clean(block))
    return lines.filter(lines != "")


def first_lines(path: PathLike, count: int) -> pl.Series:
    """Up to so many lines that are not blank, from the first block that has any."""
    batches = (filled_lines(block) for block in line_blocks(path, 1 << 20))
    return next((lines[:count] for lines in batches if len(lines)), pl.Series("line", [], pl.String))
