"""CSV as people save it: find the header and the separator, then read the rows with their true line numbers."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from cachenet.errors import InputError, note, quote
from cachenet.io import limits
from cachenet.io.files import PathLike
from cachenet.io.streams import CodePage, count_lines, line_blocks
from cachenet.model.table import Table, column_key

SEPARATORS = ",;\t|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
_PADDING = " \t\xa0\u3000\ufeff\u200b\x1a"  # \x1a ends a file on DOS
_CELLS_PER_BLOCK = 100_000_000

# How well a line's cells, as column keys, fit the header that the caller expects. 0 is not at all.
HeaderScore = Callable[[list[str]], int]


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    line: int
    score: int


def find_header(lines: list[str], score: HeaderScore) -> Header | None:
    """The line and separator that fit best. Where none fits at all, the first line that is not blank."""
    best = None
    for number, line in enumerate(lines[: limits.TITLE_LINES + 1], 1):
        if re.fullmatch(r'(?i)"?sep=."?\s*', line):  # Excel's hint
            continue
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            cells = next(_records(line.rstrip("\r\n") + "\n", separator), (0, 0, None))[2]
            if cells and any(cells):
                names = [cell or "" for cell in cells]
                names[0] = names[0].lstrip("# ")
                fit = score([column_key(name) for name in names])
                if best is None or fit > best.score:
                    best = Header(names, separator, number, fit)
    return best


def read_delimited(path: PathLike, score: HeaderScore, *, forgiving: bool = False) -> Iterator[Table]:
    """Yield at least one batch of rows. If `forgiving`, a row that cannot be split has only empty cells."""
    code_page, header, line, rest = CodePage(path), None, 1, b""
    for block in line_blocks(path):
        block = code_page.to_utf8(block, line + count_lines(rest))
        if header is None:
            lines = [match[0] for match in itertools.islice(_LINE.finditer(block), limits.TITLE_LINES + 1)]
            if (header := find_header([text.decode() for text in lines], score)) is None:
                if block.strip(b' \t\r\n,;"'):
                    raise InputError(f"{path}: has no header in its first {limits.TITLE_LINES} lines")
                line += count_lines(block)
                continue
            names = _column_names(path, header)
            block, line = block[sum(map(len, lines[: header.line])) :], line + header.line
        block, rest = rest + block, b""
        count = count_lines(block)
        if count * len(names) > _CELLS_PER_BLOCK:
            raise InputError(f"{path}, row {line}: the rows from here have far fewer cells than the header")
        frame, row_number = _read_plain(block, count, header.separator, names), np.arange(line, line + count)
        if frame is None:
            frame, row_number, rest = _read_carefully(path, block.decode(), line, header.separator, names, forgiving)
        elif all(column.null_count() for column in frame):
            filled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
            frame, row_number = frame.filter(filled), row_number[filled.to_numpy()]
        line += count - count_lines(rest)
        if len(rest) > limits.LINE_BYTES:
            break
        if b"'" in block:
            frame = frame.select(_unguard(pl.all()))
        yield Table(str(path), frame, row_number, header.separator)
    if rest:
        raise InputError(f"{path}, row {line}: a quote is opened and never closed")
    if header is None:
        note(f"{path}: is empty, without even a header")
        yield Table(str(path), pl.DataFrame(), np.empty(0, np.int64))


def _column_names(path: PathLike, header: Header) -> list[str]:
    if len(header.names) > limits.TABLE_COLUMNS:
        raise InputError(f"{path}, row {header.line}: has more than the limit of {limits.TABLE_COLUMNS:,} columns")
    names: list[str] = []
    for position, name in enumerate(header.names, 1):
        # Polars would take these for patterns. A repeat stays, padded, for the caller to judge if it needs the column.
        name = f"column {position}" if name in ("", "*") or name.startswith("^") else name
        while name in names:
            name += " "
        names.append(name)
    return names


def _read_plain(block: bytes, count: int, separator: str, names: list[str]) -> pl.DataFrame | None:
    """Let Polars read a block in which each line is one row. Return None if the block is not that simple."""
    if b"\r" in block and block.count(b"\r") != block.count(b"\r\n"):
        return None
    has_quotes = b'"' in block
    if has_quotes:
        mark = f"\\x{ord(separator):02x}"
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{mark}]*)'
        if not pl.Series([block.decode()]).str.contains(rf"\A(?:{cell}(?:{mark}{cell})*\r?\n)*\z").item():
            return None
    # Polars takes the number of columns from the first line, so it gets a full one.
    top = separator.join(map(str, range(len(names)))).encode() + b"\n"
    try:
        frame = pl.read_csv(top + block, separator=separator, infer_schema=False, null_values=[""])
    except pl.exceptions.PolarsError:
        return None
    if frame.height != count:
        return None
    frame.columns = names
    if not block.isascii() or any(sign in block for sign in b" \t\x1a" if chr(sign) != separator):
        trimmed = frame.select(pl.all().str.strip_chars(_PADDING))
        if not trimmed.equals(frame):
            # Spaces inside quotes belong to the name, and Polars does not tell which cells were quoted.
            return None if has_quotes else trimmed.select(pl.all().replace("", None))
    return frame


def _read_carefully(
    path: PathLike, text: str, line: int, separator: str, names: list[str], forgiving: bool
) -> tuple[pl.DataFrame, np.ndarray, bytes]:
    """Return the rows, their lines, and the start of a row whose quoted cell runs on into the next block."""
    rows, numbers, rest, width = [], [], "", len(names)
    for start, offset, cells in _records(text, separator, multiline=not forgiving):
        if cells is None and not forgiving:
            rest = text[start:]
            break
        if cells is None or any(cells[width:]):
            if cells and not forgiving:
                raise InputError(
                    f"{path}, row {line + offset}: has {len(cells)} cells, but the header has {width}; "
                    f"put quotes around a name or a number that holds {quote(separator)}"
                )
            cells = []
        elif not any(cells):
            continue
        rows.append(cells[:width] + [None] * (width - len(cells)))
        numbers.append(line + offset)
    frame = pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String), orient="row")
    return frame, np.array(numbers, np.int64), rest.encode()


def _records(text: str, separator: str, multiline: bool = True) -> Iterator[tuple[int, int, list[str | None] | None]]:
    """Yield each record's position, line from 0 and cells; None for cells if a quote is left open.

    The csv module would do, but it does not tell a quoted space, which counts, from padding, which does not.
    """
    mark, inside = re.escape(separator), r'(?:[^"]|"")*+' if multiline else r'(?:[^"\r\n]|"")*+'
    cell = re.compile(rf'(?: *+"({inside})" *+|(?! *+"{inside}(?!"))([^{mark}\r\n]*+))({mark}|\r\n|\r|\n)')
    line_end = re.compile(r"\r\n|\r|\n|\Z")
    position = line = 0
    while position < len(text):
        start, first_line = position, line
        cells: list[str | None] = []
        while match := cell.match(text, position):
            quoted, plain, end = match.groups()
            if quoted is None:
                cells.append(plain.strip(_PADDING) or None)
            else:
                cells.append(quoted.replace('""', '"') or None)
                line += count_lines(quoted.encode())
            position = match.end()
            if end != separator:
                break
        else:
            position = line_end.search(text, position).end()  # type: ignore[union-attr]
        line += 1
        yield start, first_line, cells if match else None


# A spreadsheet runs a cell that starts like this. An apostrophe in front makes it text; names that already start
# with apostrophes get one more, so that taking one off always restores the name.
_FORMULA = r"'*\s*[=+\-@＝＋－＠\t\r\n]"  # noqa: RUF001
_SUSPECT = f"^(?:{_FORMULA}|[{_PADDING}])|[{_PADDING}]$|[;\t]"  # one pass that clears most columns


def _unguard(cells: pl.Expr) -> pl.Expr:
    return cells.str.replace(f"^'({_FORMULA})", "${1}")


def guarded(columns: Iterable[pl.Series]) -> tuple[list[pl.Series], bool]:
    """Columns in which no name can run as a formula, and whether names need quotes to read back unchanged."""
    safe, needs_quotes = [], False
    for column in columns:
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = column.cast(pl.String)
        if column.dtype == pl.String and column.str.contains(_SUSPECT).any():
            # A plain negative number is no formula, and other programs should find it as it is.
            if (risky := column.str.contains(f"^{_FORMULA}")).any():
                risky &= ~column.str.contains(r"^-[0-9]+(?:\.[0-9]+)?$")
                column = ("'" + column).zip_with(risky, column).alias(column.name)
            # Unquoted, a semicolon or a tab starts a new cell in some spreadsheets, and that cell could be a formula.
            signs = f"^[{_PADDING}]", f"[{_PADDING}]$", f"[;\t]{_FORMULA}"
            needs_quotes = needs_quotes or any(column.str.contains(sign).any() for sign in signs)
        safe.append(column)
    return safe, needs_quotes
