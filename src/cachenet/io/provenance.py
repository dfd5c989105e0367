"""A scenario's record and its requests, which lie beside its tables. A user's files of the same names are spared."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Collection
from pathlib import Path
from typing import Any

from cachenet.errors import InputError, note
from cachenet.io.files import PathLike, atomic_file, read_result, write_result
from cachenet.model.scenario import Provenance

RECORDS = ("scenario.json", "scenario.cachenet.json")  # the second where the first is someone else's
KIND = "cachenet scenario"
_PARTS = {"units": dict, "options": dict, "files": list, "requests": dict, "rest": dict}


def describe_file(path: PathLike) -> dict[str, Any]:
    """What a record says of a file. Its folder is left out, since scenarios get passed on."""
    try:
        with Path(path).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return {
                "name": os.fsencode(Path(path).name).decode(errors="replace"),
                "bytes": file.tell(),
                "sha256": digest,
            }
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


class _Temporary(type(Path())):  # type: ignore[misc]
    """Unlike a plain path, it can be weakly referred to."""


def temporary_requests() -> Path:
    """A place for the requests of a scenario that is not saved. It is removed once nothing refers to it."""
    folder = tempfile.mkdtemp(prefix="cachenet-")
    path = _Temporary(folder, "requests.parquet")
    weakref.finalize(path, shutil.rmtree, folder, ignore_errors=True)
    return path


def rest_of(requests: Path) -> Path:
    """Where `build` keeps what does not count so far, but may once more logs are added."""
    return requests.with_suffix(".rest.parquet")


def _record_path(folder: Path) -> Path | None:
    for path in (folder / name for name in RECORDS):
        if path.is_file() and os.access(path, os.R_OK):
            with path.open("rb") as file:
                if json.dumps(KIND).encode() in file.read(1 << 24):
                    return path
    return None


def _read_record(path: Path) -> dict[str, Any]:
    record = read_result(path)
    for key, kind in _PARTS.items():
        if not isinstance(record.setdefault(key, kind()), kind):
            raise InputError(f"{path}: {key} must be {'a list' if kind is list else 'an object'}")
    if not all(isinstance(unit, str) for unit in record["units"].values()):
        raise InputError(f"{path}: each of its units must be a word")
    if not all(isinstance(entry, dict) for entry in record["files"]):
        raise InputError(f"{path}: each of its files must be an object")
    name = record["requests"].get("name", "requests.parquet")
    if not isinstance(name, str) or Path(name).name != name or not name.endswith(".parquet") or not name.isprintable():
        raise InputError(f"{path}: its requests must be a Parquet file in the same folder")
    return record


def load_provenance(folder: Path) -> Provenance:
    if (path := _record_path(folder)) is None:
        return Provenance()
    record, requests = _read_record(path), None
    if "name" in record["requests"]:
        file = folder / record["requests"]["name"]
        if os.path.isfile(file) and file.stat().st_size == record["requests"].get("bytes"):
            requests = file.absolute()
        elif os.path.exists(file):
            note(f"{file}: has changed since the scenario was saved, so it is not taken for the scenario's requests")
    return Provenance(units=record["units"], options=record["options"], files=record["files"], requests=requests)


def provenance_files(folder: Path, *, untouched: bool = False) -> list[Path]:
    """The record and the requests that it names. With `untouched`, the requests only if they are as we wrote them."""
    if (path := _record_path(folder)) is None:
        return []
    try:
        record = _read_record(path)
    except InputError:
        return [path]
    if "name" not in record["requests"]:
        return [path]
    requests = folder / record["requests"]["name"]
    files = ((requests, record["requests"]), (rest_of(requests), record["rest"]))
    saved = [(file, entry) for file, entry in files if entry and os.path.isfile(file)]
    return [path, *(file for file, entry in saved if not untouched or describe_file(file) == entry)]


def write_provenance(provenance: Provenance, scratch: Path, folder: Path, replaceable: Collection[Path]) -> str | None:
    """Write the files that will move from `scratch` to `folder`. Return the name that the requests got."""
    if not (provenance.units or provenance.options or provenance.files or provenance.requests):
        return None

    def is_free(name: str) -> bool:
        return folder / name in replaceable or not os.path.lexists(folder / name)

    record: dict[str, Any] = {"kind": KIND, "units": provenance.units, "options": provenance.options}
    record["files"], name = provenance.files, None
    if provenance.requests is not None:
        if not os.path.isfile(provenance.requests):
            raise InputError(
                f"{provenance.requests}: held the scenario's requests, but is gone; load or build it again"
            )
        others = (f"requests-{number}.parquet" for number in itertools.count(2))
        names = itertools.chain(["requests.parquet"], others)
        name = next(name for name in names if is_free(name) and is_free(rest_of(Path(name)).name))
        if name != "requests.parquet":
            note(f"{folder / 'requests.parquet'}: is left as it is, so the scenario's requests are saved as {name}")
        copies = {"requests": (provenance.requests, scratch / name)}
        if os.path.isfile(rest := rest_of(Path(provenance.requests))):
            copies["rest"] = rest, rest_of(scratch / name)
        for key, (source, target) in copies.items():
            with atomic_file(target) as copy:
                shutil.copyfile(source, copy)
            record[key] = describe_file(target)
    if not (free := list(filter(is_free, RECORDS))):
        raise InputError(f"{folder / RECORDS[0]}: is not a scenario's record, and is in its way; choose another folder")
    write_result(record, scratch / free[0])
    return name
