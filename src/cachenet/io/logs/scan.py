"""Cut the wanted fields out of ordinary lines, several times faster than a regular expression does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cachenet.arrays import Bools, Ints, offsets
from cachenet.io.logs.lines import clean, split_lines
from cachenet.kernels import kernel

_NEWLINE, _SPACE, _SEPARATOR = b"\n \x1f"
_PRINTABLE = bytes(range(32, 256))


class Piece(NamedTuple):
    """Fixed text, in which a space stands for one or more, and then a field."""

    before: str
    name: str | None  # None if it is not wanted. Neighbours of one name are joined by a space.
    without: str = ""  # bytes that end it, as do the first byte of the next text and control characters
    only: bytes = _PRINTABLE


class _Program(NamedTuple):
    text: Ints  # bytes
    start: Ints  # offsets into `text`: that before each field, and that after the last
    allowed: Bools  # by field and byte
    glue: Ints  # the byte to write after each field, or 0 to leave the field out
    may_follow: Bools  # by byte: what may come after it all
    width: int


class Scanner:
    def __init__(self, pieces: Sequence[Piece], after: str = "", may_follow: bytes = b" \t") -> None:
        """`may_follow` has the bytes that can end a last field. If there are none, the line ends with the layout."""
        self.names = list(dict.fromkeys(piece.name for piece in pieces if piece.name))
        texts = [text.encode() for text in (*(piece.before for piece in pieces), after)]
        allowed, follow = np.zeros((len(pieces), 256), np.bool_), np.zeros(256, np.bool_)
        for at, piece in enumerate(pieces):
            allowed[at, list(piece.only)] = True
            allowed[at, list(piece.without.encode() + (texts[at + 1][:1] or may_follow))] = False
        follow[list(bytes(range(256)) if after and may_follow else may_follow + b"\n")] = True
        following = [*(piece.name for piece in pieces[1:]), None]
        glue = [
            (_SPACE if piece.name == name else _SEPARATOR) if piece.name else 0
            for piece, name in zip(pieces, following, strict=True)
        ]
        text, start = np.array(list(b"".join(texts)), np.uint8), offsets(np.array(list(map(len, texts))))
        self._program = _Program(text, start, allowed, np.array(glue, np.uint8), follow, len(self.names))

    def cells(self, block: bytes, careful: Callable[[pl.Series], pl.DataFrame], wanted: list[str]) -> pl.DataFrame:
        """A row for each line that is not blank. Lines that are out of the ordinary are left to `careful`."""
        rows, ends, is_odd = self._rows(block := clean(block))
        schema = dict.fromkeys([" start", *self.names, " end"], pl.String)
        frame = pl.read_csv(rows, has_header=False, separator=chr(_SEPARATOR), quote_char=None, schema=schema)
        frame = frame.select(name if name in schema else pl.lit(None, pl.String).alias(name) for name in wanted)
        if not is_odd.any():
            return frame.rechunk()
        odd, start = np.flatnonzero(is_odd), np.append(0, ends + 1)
        spans = zip(start[odd].tolist(), start[odd + 1].tolist(), strict=True)
        lines = split_lines(b"".join([block[first:last] for first, last in spans]))
        rest = careful(lines)
        is_odd[odd] = (lines == "").to_numpy()  # now it marks the blank lines
        return pl.DataFrame([column.scatter(odd, rest[column.name]) for column in frame.rechunk()]).filter(~is_odd)

    def share_of(self, lines: pl.Series) -> float:
        """How many of the lines are ordinary."""
        return 1 - float(self._rows((lines.str.join("\n").item() + "\n").encode())[2].mean())

    def _rows(self, block: bytes) -> tuple[bytes, Ints, Bools]:
        data = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(data == _NEWLINE)
        out = np.empty(len(data) + len(ends) * (len(self.names) + 2), np.uint8)
        is_odd = np.zeros(len(ends), np.bool_)
        return out[: _cut(data, ends, self._program, out, is_odd)].tobytes(), ends, is_odd


@kernel
def _cut(data: Ints, ends: Ints, program: _Program, out: Ints, is_odd: Bools) -> int:
    """Write a row of separated fields for each line, empty if the line is odd. Return the bytes written."""
    text, start, allowed, glue = program.text, program.start, program.allowed, program.glue
    one, used = np.uint64(1), np.uint64(0)  # unsigned, so that no index is tested for being negative
    for line in range(len(ends)):
        at = np.uint64(ends[line - 1] + 1 if line else 0)
        out[used] = _SEPARATOR  # so that no row starts like a byte-order mark or like compressed data
        used += one
        row, fits = used, data[at] > _SPACE and data[at] != 0xEF
        for field in range(len(glue) + 1):
            for place in range(start[field], start[field + 1]):
                fits = fits and data[at] == text[place]
                if not fits:
                    break
                at += one
                while text[place] == _SPACE and data[at] == _SPACE:
                    at += one
            if not fits or field == len(glue):
                break
            alphabet = allowed[field]
            if glue[field]:
                while alphabet[data[at]]:
                    out[used] = data[at]
                    used += one
                    at += one
                out[used] = glue[field]
                used += one
            else:
                while alphabet[data[at]]:
                    at += one
        if not (fits and program.may_follow[data[at]]):
            is_odd[line], used = True, row
            for _ in range(program.width):
                out[used] = _SEPARATOR
                used += one
        out[used] = _NEWLINE
        used += one
    return np.int64(used)  # type: ignore[return-value]
