"""Read any input file in blocks: unpacked, decoded to UTF-8, and within the limits."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np
import polars as pl
import zstandard

from cachenet.errors import InputError, note, quote
from cachenet.io import limits
from cachenet.io.files import PathLike

BLOCK_BYTES = 8 << 20
HEAD_BYTES = 1 << 18

_ZSTANDARD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
_OPENERS = {b"\x1f\x8b\x08": gzip.open, b"\xfd7zXZ\x00": lzma.open, b"BZh91AY": bz2.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MOST_THREADS = 4  # more would only wait for the one that gathers their results

Task = TypeVar("Task")
Result = TypeVar("Result")


def in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """The results in order, worked out a few ahead of the caller."""
    threads = min(pl.thread_pool_size(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def one_ahead(results: Iterator[Result]) -> Iterator[Result]:
    """The same results, none of which is None. A thread works out the next while the caller handles this one."""
    try:
        with ThreadPoolExecutor(1) as pool:
            pending = pool.submit(next, results, None)
            while (result := pending.result()) is not None:
                pending = pool.submit(next, results, None)
                yield result
    finally:
        if isinstance(results, Generator):
            results.close()


def byte_blocks(path: PathLike, size: int | None = None) -> Iterator[bytes]:
    """The file's content, unpacked if it is compressed, in blocks of about `size` bytes."""
    size = size or BLOCK_BYTES
    try:
        if Path(path).exists() and not Path(path).is_file():
            kind = "a folder" if Path(path).is_dir() else "a pipe or a device, which cannot be read twice"
            raise InputError(f"{path}: is {kind}; give a file")
        with Path(path).open("rb") as file:
            total = 0
            for block in _unpacked(file, size):
                total += len(block)
                check_expansion(path, total, file.tell())
                yield block
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        cause = getattr(error, "strerror", None) or f"the compressed data is damaged or cut short ({error})"
        raise InputError(f"{path}: cannot be read: {cause}") from None


def check_expansion(path: PathLike, unpacked: int, packed: int) -> None:
    if unpacked > max(limits.FREE_EXPANSION_BYTES, limits.EXPANSION * packed):
        raise InputError(
            f"{path}: expands to over {limits.EXPANSION} times its size, which is the limit; "
            "if that is as it should be, unpack it first"
        )


def is_packed(path: PathLike) -> bool:
    with Path(path).open("rb") as file:
        magic = _magic(file)
    return bool(_ZSTANDARD.match(magic)) or magic.startswith(tuple(_OPENERS))


def _magic(file: BinaryIO) -> bytes:
    magic = re.sub(rb"^BZh\d", b"BZh9", file.read(8))
    file.seek(0)
    return magic


def _unpacked(file: BinaryIO, size: int) -> Iterator[bytes]:
    magic = _magic(file)
    if _ZSTANDARD.match(magic):
        yield from _zstandard_blocks(file, size)
        return
    stream = next((opener(file) for start, opener in _OPENERS.items() if magic.startswith(start)), file)  # type: ignore[operator]
    while block := stream.read(_to_line_end(file, size) if stream is file else size):
        yield block


def _to_line_end(file: BinaryIO, size: int) -> int:
    """A little more than `size`, if a line ends there. Such a block need not be copied to be cut at a line."""
    start = file.tell()
    file.seek(start + size)
    more = file.read(4096).find(b"\n") + 1
    file.seek(start)
    return size + more


def _zstandard_blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    """The library's stream reader takes a file that is cut short for a whole one, so frames are followed here."""
    unpacker = zstandard.ZstdDecompressor(max_window_size=1 << 31)
    frame, pending = unpacker.decompressobj(), bytearray()
    while packed := file.read(2048):  # so little that even the densest input expands within memory
        while packed:
            if frame.eof:
                frame = unpacker.decompressobj()
            pending += frame.decompress(packed)
            packed = frame.unused_data if frame.eof else b""
        while len(pending) >= size:
            yield bytes(pending[:size])
            del pending[:size]
    if not frame.eof:
        raise EOFError("it ends inside a frame")
    if pending:
        yield bytes(pending)


def head(path: PathLike) -> bytes:
    """The start of the content, to recognise its format by."""
    return next(byte_blocks(path, HEAD_BYTES), b"")


def head_text(start: bytes) -> str:
    """A forgiving reading of a file's start, with plain line ends."""
    return _plain_line_ends(start.decode(_encoding(start), "replace").lstrip("\ufeff"))


def _plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(start: bytes) -> str:
    """The encoding that the file marks or declares, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each Latin letter.
    if re.match(rb"(?:[\t\n\r -\xff]\0){4}", start):
        return "utf-16-le"
    if re.match(rb"(?:\0[\t\n\r -\xff]){4}", start):
        return "utf-16-be"
    declared = re.match(rb"<\?xml[^>]*encoding=.((?i:iso-8859-\d+|windows-125\d|shift_jis|euc-\w+|gbk|big5))", start)
    try:
        return codecs.lookup(declared[1].decode()).name if declared else "utf-8"
    except LookupError:
        return "utf-8"


def _recoded(path: PathLike, size: int | None = None) -> Iterator[bytes]:
    """Blocks without a byte-order mark, in UTF-8 if the file says that it is in something else."""
    encoding = _encoding(head(path))
    if encoding == "utf-8":
        for index, block in enumerate(byte_blocks(path, size)):
            yield block if index else block.removeprefix(codecs.BOM_UTF8)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in byte_blocks(path, size):
            yield decoder.decode(block).encode()
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise InputError(f"{path}: starts as {encoding.upper()} text, but is damaged or cut short") from None


def count_lines(block: bytes) -> int:
    """The number of line ends, of any kind."""
    feeds = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))  # several times faster than count
    return feeds + block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else feeds


def line_blocks(path: PathLike, size: int | None = None) -> Iterator[bytes]:
    """Blocks of whole lines, each with its line end. Bytes that are not UTF-8 are left for the caller to judge."""
    rest, done = b"", 0
    for block in _recoded(path, size):
        end = _after_last_line(block, 0, len(block))
        if rest or end < len(block):
            lines, rest = (b"".join((rest, memoryview(block)[:end])), block[end:]) if end else (b"", rest + block)
        else:
            lines = block
        if not end and (end := _after_last_line(rest, 0, len(rest))):
            lines, rest = rest[:end], rest[end:]
        for text in (lines, rest):
            start = 0
            while len(text) - start > limits.LINE_BYTES + 1:
                end = _after_last_line(text, start, start + limits.LINE_BYTES + 2)
                if end <= start:
                    line = _line_at(path, done + start + (len(lines) if text is rest else 0))
                    raise InputError(f"{path}, line {line}: is longer than the limit of {limits.LINE_BYTES:,} bytes")
                start = end
        done += len(lines)
        if lines:
            yield lines
    if rest:
        yield rest + b"\n"


def _after_last_line(block: bytes, start: int, stop: int) -> int:
    # A return in the last place may be half of a line end.
    return (block.rfind(b"\n", start, stop) + 1) or (block.rfind(b"\r", start, stop - 1) + 1)


def _line_at(path: PathLike, offset: int) -> int:
    """Counted only for a message, since counting as we go would slow every large file down."""
    line, last = 1, b""
    for block in _recoded(path):
        line += count_lines(block[:offset]) - (last == b"\r" and block[:1] == b"\n")
        offset, last = offset - len(block), block[-1:]
        if offset <= 0:
            break
    return line


class CodePage:
    """Passes a file's blocks on as UTF-8. A file that is not UTF-8 is read as Windows-1252 where that is plausible."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.is_utf8: bool | None = None  # unknown while all is ASCII

    def to_utf8(self, block: bytes, line: int = 1) -> bytes:
        if b"\0" in block:
            if block.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{self.path}: is a workbook or an archive; save the sheet as CSV, or unpack it")
            line += count_lines(block[: block.index(b"\0")])
            raise InputError(f"{self.path}, line {line}: holds a zero byte, so it is damaged or not text")
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError as error:
            return self._from_legacy(block, error.start, line + count_lines(block[: error.start]))
        if self.is_utf8 is False:
            raise InputError(f"{self.path}: mixes UTF-8 with another encoding; save it as UTF-8")
        self.is_utf8 = True
        return block

    def _from_legacy(self, block: bytes, position: int, line: int) -> bytes:
        before = re.split(rb'[\s,;"<>]', block[max(position - 30, 0) : position])[-1]
        word = before + re.split(rb'[\s,;"<>]', block[position : position + 30])[0]
        place = f"{self.path}, line {line}"
        if self.is_utf8 or not block[:position].isascii() or re.search(rb"[\xc2-\xc5][\x80-\xbf]", block):
            raise InputError(f"{place}: mixes UTF-8 with another encoding, in {repr(word)[1:]}; save it as UTF-8")
        # Western text has accents here and there. Runs of them, these bytes, or signs in a word mean another script.
        foreign = rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\x82-\x89\xa1-\xa9\xaf\xb3\xb9\xbc-\xbf][a-z]"
        if re.search(foreign, block):
            raise InputError(f"{place}: {repr(word)[1:]} is not UTF-8, and its code page is unclear; save it as UTF-8")
        if self.is_utf8 is None:
            note(
                f"{place}: not UTF-8, so read as Windows-1252, which gives {quote(word.decode('cp1252'))}; "
                "if that is wrong, save the file as UTF-8"
            )
        self.is_utf8 = False
        return block.decode("cp1252").encode()


def whole_text(path: PathLike, most: int) -> str:
    """A file of at most `most` bytes, with plain line ends."""
    content = bytearray()
    for block in _recoded(path):
        content += block
        if len(content) > most:
            raise InputError(f"{path}: is larger than the limit of {most >> 20} MiB")
    # BRITE's generator leaves a zero byte at the end of a header line.
    return _plain_line_ends(CodePage(path).to_utf8(bytes(content).replace(b"\0\n", b"\n")).decode())
