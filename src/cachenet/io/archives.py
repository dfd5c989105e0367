"""The files in a zip or tar archive, one at a time. Each is unpacked to a temporary file whose name is ours."""

from __future__ import annotations

import io
import lzma
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from cachenet.errors import InputError
from cachenet.io import limits, streams
from cachenet.io.streams import byte_blocks, head, is_packed

_WORKBOOKS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
    *(EOFError, RuntimeError, ValueError, OverflowError, IndexError),  # a password, an unknown method, odd headers
)

Entry = tuple[str, IO[bytes] | None]  # a name, and the content unless it is a link or a device


@dataclass(frozen=True)
class Member:
    """Opens as its temporary file, and shows in messages under its own name."""

    archive: Path
    name: str
    file: Path

    def __fspath__(self) -> str:
        return str(self.file)

    def __str__(self) -> str:
        return f"{self.archive}/{self.name}"


def is_archive(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"PK\x05\x06")) or start[257:263] in (b"ustar\0", b"ustar ")


def files_in(path: Path, tell: Callable[[str], None]) -> Iterator[Path | Member]:
    """The members of an archive that are not hidden, in its order; or else the file itself."""
    start = head(path)
    if not is_archive(start):
        yield path
        return
    budget = _Budget(path)
    try:
        with tempfile.TemporaryDirectory(prefix="cachenet-") as folder:
            entries = _zip_entries(path, budget, Path(folder)) if start.startswith(b"PK") else _tar_entries(path)
            for count, (name, content) in enumerate(entries, 1):
                if count > limits.ARCHIVE_FILES:
                    raise InputError(f"{path}: holds more than the limit of {limits.ARCHIVE_FILES:,} files")
                parts = PurePosixPath(name).parts
                if any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts):
                    continue
                if content is None:
                    tell("links and devices in it are passed over")
                    continue
                yield _unpack(Member(path, name, Path(folder) / "member"), content, budget)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be unpacked to a temporary file: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be read: the archive is damaged, cut short or locked ({error})") from None


class _Budget:
    """All members together, compressed ones unpacked, may be as large as the content of one compressed file."""

    def __init__(self, archive: Path) -> None:
        self.archive, self.size, self.used = archive, archive.stat().st_size, 0

    def write(self, blocks: Iterable[bytes], file: Path) -> None:
        with file.open("wb") as out:
            for block in blocks:
                self.used += len(block)
                streams.check_expansion(self.archive, self.used, self.size)
                out.write(block)


def _unpack(member: Member, content: IO[bytes], budget: _Budget) -> Member:
    # Small reads, since zipfile expands what it takes in of bzip2 and LZMA all at once.
    read = partial(content.read1, 4096) if isinstance(content, zipfile.ZipExtFile) else partial(content.read, 1 << 20)
    budget.write(iter(read, b""), member.file)
    if is_packed(member.file):
        plain = member.file.with_name("plain")
        budget.write(byte_blocks(member), plain)
        member = Member(member.archive, member.name, plain)
    if is_packed(member.file) or is_archive(head(member)):
        raise InputError(f"{member}: is an archive inside an archive; unpack the outer one first")
    return member


def _zip_entries(path: Path, budget: _Budget, folder: Path) -> Iterator[Entry]:
    file = path
    if is_packed(path):  # a zip is read from its end
        budget.write(byte_blocks(path), file := folder / "archive")
    with zipfile.ZipFile(file) as archive:
        if _WORKBOOKS & set(archive.namelist()):
            raise InputError(f"{path}: is a workbook; save the sheet as CSV")
        streams.check_expansion(path, sum(entry.file_size for entry in archive.infolist()), budget.size)
        for entry in archive.infolist():
            if stat.S_ISLNK(entry.external_attr >> 16):
                yield entry.filename, None
            elif not entry.is_dir():
                with archive.open(entry) as content:
                    yield entry.filename, content


class _Stream(io.RawIOBase):
    """A compressed file's content, for tarfile. It also finds where the zeros at the end begin."""

    def __init__(self, path: Path) -> None:
        self.blocks, self.rest = byte_blocks(path), memoryview(b"")
        self.length = self.filled = 0

    def refill(self) -> bool:
        block = next(self.blocks, b"")
        if content := len(block.rstrip(b"\0")):
            self.filled = self.length + content
        self.length, self.rest = self.length + len(block), memoryview(block)
        return bool(block)

    def readinto(self, buffer: Any) -> int:
        if not self.rest:
            self.refill()
        count = min(len(buffer), len(self.rest))
        buffer[:count], self.rest = self.rest[:count], self.rest[count:]
        return count


def _tar_entries(path: Path) -> Iterator[Entry]:
    stream = _Stream(path)
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            if not entry.isdir():
                yield entry.name, archive.extractfile(entry) if entry.isfile() else None
        while stream.refill():
            pass
        # tarfile takes a damaged or missing header for the end.
        if stream.filled > archive.offset or stream.length < archive.offset + tarfile.BLOCKSIZE:
            raise EOFError("it does not end as a tar archive does")
