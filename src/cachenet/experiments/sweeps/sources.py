"""The files that cells read, and their digests, by which a cell runs again when one of them changes."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from cachenet.errors import InputError
from cachenet.experiments.sweeps.entries import Settings, check_text
from cachenet.io.code import split_file
from cachenet.io.provenance import RECORDS, load_provenance
from cachenet.io.scenarios import FORMATS
from cachenet.model.assemble import COLUMNS
from cachenet.scenarios.graphs import FAMILIES
from cachenet.scenarios.routing_examples import EXAMPLES

SOURCES = ("folder", "topology")


def source_key(settings: Settings) -> str:
    given = [key for key in SOURCES if key in settings]
    if len(given) != 1:
        raise InputError("give either folder, to read a scenario, or topology, to generate one")
    check_text(given[0], settings[given[0]])
    return given[0]


class Sources:
    """Finds the files that a sweep file names. Paths count from its folder."""

    def __init__(self, home: Path, allowed_code: Sequence[Path] = ()) -> None:
        self.home, self.allowed_code = home, allowed_code
        self.digest = functools.cache(contents_digest)

    def _path(self, name: str) -> str:
        return os.path.abspath(self.home / os.path.expanduser(name))

    def scenario(self, settings: Settings) -> str | None:
        """The folder or topology file that the scenario comes from, if any."""
        key = source_key(settings)
        name = settings[key]
        path = self._path(name)
        if key == "folder":
            return path
        if name in FAMILIES or name in EXAMPLES:
            return None
        # Otherwise a worker would read a file of this name in its own folder, and the cell's key would not cover it.
        if not os.path.isfile(path) and os.path.isfile(name):
            raise InputError(f"there is no file {path}; paths count from the sweep file's folder")
        return path if os.path.isfile(path) else None

    def trace(self, settings: Settings) -> str | None:
        """The file of the scenario's `trace`. One that drifts has none, since each cell draws it."""
        trace = settings.get("trace", False)
        if trace is not False and "rate_scale" in settings:
            raise InputError("a trace has its own rates, which rate_scale cannot change")
        if trace is False or (trace is True and "drift" in settings):
            return None
        if trace is not True:
            check_text("trace", trace)
            if not os.path.isfile(path := self._path(trace)):
                raise InputError(f"there is no trace {path}; paths count from the sweep file's folder")
            return path
        requests = load_provenance(Path(self._path(settings["folder"]))).requests if "folder" in settings else None
        if requests is None:
            raise InputError("it has no requests of its own; name a file as its trace, or generate it with drift")
        return str(requests)

    def code(self, policy: str) -> str | None:
        """The Python file of a user's own policy."""
        if (name := split_file(policy)[0]) is None:
            return None
        if not os.path.isfile(path := self._path(name)):
            raise InputError(f"there is no Python file {path}; paths count from the sweep file's folder")
        if not any(os.path.exists(allowed) and os.path.samefile(allowed, path) for allowed in self.allowed_code):
            raise InputError(f"this would run the code in {path}; if you trust it, name that file with --allow-code")
        return path


def contents_digest(path: str) -> str:
    """Of a file, or of the tables and the record in a scenario's folder."""
    source, digest = Path(path), hashlib.sha256()
    parts = [source / name for name in (*(f"{table}.{suffix}" for table in COLUMNS for suffix in FORMATS), *RECORDS)]
    try:
        for file in filter(Path.is_file, [source, *parts]):
            with file.open("rb") as stream:
                digest.update(file.name.encode(errors="replace") + hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
    return digest.hexdigest()
