"""Write files and folders whole or not at all."""

from __future__ import annotations

import glob
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cachenet.errors import InputError

FORMAT = 1  # of plans and runs

PathLike = str | os.PathLike[str]


def as_path(value: object, name: str = "path") -> Path:
    """The path that a user gave, or a clear refusal of an object given in its place."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not a {type(value).__name__}")
    return Path(value)


def files_at(place: Path) -> list[Path]:
    """A file, those below a folder that are not hidden, or those that fit a pattern."""
    if os.path.isdir(place):
        inside = (path for path in place.rglob("*") if path.is_file())
        found = [path for path in inside if not any(part.startswith(".") for part in path.relative_to(place).parts)]
    else:
        found = [place] if os.path.exists(place) else list(map(Path, glob.glob(str(place))))
    if not found:
        raise InputError(f"{place}: {'holds no files' if os.path.isdir(place) else 'no such file'}")
    return sorted(found)


def check_writable(path: PathLike) -> None:
    """Refuse a destination before long work, rather than after it."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, because {folder} is not a writable folder")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block succeeds."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device cannot be replaced
        yield Path(path)
        return
    target = Path(path).resolve()
    scratch = _scratch_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike, stale: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `path` only if the block succeeds.

    The `stale` files there are removed with that, and others stay.
    """
    target = as_path(path, "folder").resolve()
    if target.exists() and not target.is_dir():
        raise InputError(f"{path}: is a file; give a folder")
    scratch = _scratch_beside(target / "tables" if target.exists() else target)
    try:
        scratch.mkdir(parents=True)
        yield scratch
        if target.exists():
            _swap(scratch, target, [file.name for file in stale])
        else:
            scratch.rename(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(str(error).replace(str(scratch), str(path))) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(scratch: Path, target: Path, stale: list[str]) -> None:
    """Move all the files or, after an error or an interrupt, none."""
    new = sorted(os.listdir(scratch))
    old = [name for name in dict.fromkeys(new + stale) if os.path.lexists(target / name)]
    if folder := next((name for name in old if (target / name).is_dir()), None):
        raise IsADirectoryError(f"{folder} is a folder")
    kept = _scratch_beside(scratch / "old")
    kept.mkdir()
    try:
        for name in old:
            try:
                os.link(target / name, kept / name)  # so that a reader never finds the file missing
            except OSError:
                (target / name).replace(kept / name)
        for name in new:
            (scratch / name).replace(target / name)
        for name in set(old) - set(new):
            (target / name).unlink(missing_ok=True)
    except BaseException:
        for name in os.listdir(kept):
            (kept / name).replace(target / name)
        for name in set(new) - set(old):
            (target / name).unlink(missing_ok=True)
        raise


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")


def write_result(document: dict[str, Any], path: PathLike) -> None:
    """Save a plan or runs as JSON, one top-level key to a line."""
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, allow_nan=False, ensure_ascii=False)}"
        for key, value in {"format": FORMAT, **document}.items()
    ]
    with atomic_file(path) as scratch:
        scratch.write_text("{" + ",\n ".join(lines) + "}\n", encoding="utf-8")


def read_result(path: PathLike) -> dict[str, Any]:
    """Read a plan or runs, refusing formats that this release does not know."""
    file = as_path(path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not a JSON file that can be read") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a JSON object")
    version = document.get("format", FORMAT)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: its format is {version!r}, which is not a format number")
    if version > FORMAT:
        raise InputError(f"{path}: its format {version} is newer than this release reads ({FORMAT}); upgrade cachenet")
    return document


def check_spares(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse a destination that cannot be written, or that is one of the files being read."""
    check_writable(path)
    for source in inputs:
        if source is not None and os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
            raise InputError(f"{path}: is an input of this command, and would be overwritten; choose another --out")
