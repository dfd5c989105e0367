"""Write what each node needs in order to follow a plan."""

from __future__ import annotations

import hashlib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import polars as pl

from cachenet.errors import InputError, check_choice, check_kind, note, quote
from cachenet.io.files import PathLike, as_path, atomic_file, atomic_folder
from cachenet.io.topologies.repair import counted, some
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.operations.export.contents import Contents, contents_by_node
from cachenet.operations.export.nginx import Nginx
from cachenet.operations.export.urls import as_url, why_not_listed, why_not_requested

CHANGES = ("fetch", "purge")


def export(
    scenario: Scenario,
    plan: Plan,
    *,
    to: Literal["nginx", "urls"],
    out: PathLike,
    previous: Plan | PathLike | None = None,
) -> pl.DataFrame:
    """Write what each node needs in order to follow a plan.

    Parameters
    ----------
    scenario : Scenario
        The network, with items that are named by their URLs.
    plan : Plan
        It must hold whole items: no shares and no chunks.
    to : {"nginx", "urls"}
        For nginx, each node gets `NODE.conf` to include, the server `NODE.example`, and `NODE.prune.sh`, which deletes
        dropped copies. For urls, it gets the list `NODE.keep.txt`, with the most valuable first.
    out : path
        The folder to write. Each file is replaced whole, and other files there stay.
    previous : Plan or path, optional
        The plan in force, whose catalog may differ. It adds the lists `NODE.fetch.txt` and `NODE.purge.txt`.

    Returns
    -------
    polars.DataFrame
        A row for each `node`: what stands for NODE in its `file` names, how many items it is to `keep`, their `size`,
        and with `previous` how many to `fetch` and to `purge`.

    Raises
    ------
    InputError
        If the plan has shares or chunks, or if nginx could match none of its items.
    """
    check_kind("scenario", scenario, Scenario)
    check_kind("plan", plan, Plan)
    check_choice("to", to, ("nginx", "urls"))
    folder = as_path(out, "out")
    contents = contents_by_node(scenario, plan, previous)
    _check_names(contents, to)
    contents = _without_unfit(contents, why_not_requested if to == "nginx" else why_not_listed)
    stems = _file_stems(scenario.nodes.name)
    nginx = Nginx(scenario, stems) if to == "nginx" else None
    changes = () if previous is None else CHANGES
    with atomic_folder(folder) as scratch:
        for node, (stem, held) in enumerate(zip(stems, contents, strict=True)):
            files = nginx.files(node, held.keep) if nginx else {}
            for kind in changes if nginx else ("keep", *changes):
                files[f".{kind}.txt"] = "".join(f"{name}\n" for name in getattr(held, kind))
            for suffix, text in files.items():
                with atomic_file(scratch / f"{stem}{suffix}") as file:
                    file.write_bytes(text.encode())
        if previous is None:
            _remove_old_changes(folder, stems)
    size = dict(zip(scenario.items.name, scenario.items.size.tolist(), strict=True))
    columns: dict[str, list[float]] = {"keep": [len(held.keep) for held in contents]}
    columns["size"] = [sum(map(size.__getitem__, held.keep), 0.0) for held in contents]
    columns |= {kind: [len(getattr(held, kind)) for held in contents] for kind in changes}
    return pl.DataFrame({"node": scenario.nodes.name, "file": stems, **columns})


def _remove_old_changes(folder: Path, stems: list[str]) -> None:
    """Those of an earlier export would purge what this plan keeps."""
    for stem in stems:
        for kind in CHANGES:
            (folder / f"{stem}.{kind}.txt").unlink(missing_ok=True)


def _check_names(contents: list[Contents], to: str) -> None:
    names = sorted({name for held in contents for name in held.keep})
    if names and not any(map(as_url, names)):
        cause = f"the plan's items, such as {quote(names[0])}, are no URLs or paths"
        if to == "nginx":
            raise InputError(f"{cause}, so nginx cannot match them; build the scenario from logs that have URLs")
        note(f"{cause}; they are listed as they are")
    if escaped := [name for name in names if re.search(r"\\x[0-9A-Fa-f]{2}", name)]:
        note(f"a backslash and two digits are taken as they stand, not as a log's escape, in {some(escaped)}")


def _without_unfit(contents: list[Contents], why_not: Callable[[str], str | None]) -> list[Contents]:
    unfit: dict[str, list[str]] = defaultdict(list)
    for name in sorted({name for held in contents for names in held for name in names}):
        if reason := why_not(name):
            unfit[reason].append(name)
    for reason, names in unfit.items():
        note(f"left out {counted(len(names), 'item')} ({reason}): {some(names)}")
    left_out = {name for names in unfit.values() for name in names}
    return [Contents(*([name for name in names if name not in left_out] for names in held)) for held in contents]


def _file_stems(names: list[str]) -> list[str]:
    """Names that stay in the folder, mean nothing to nginx or a shell, and differ on every file system."""
    stems, taken = [], set()
    for name in names:
        special = r"(?i)[^\w .,+=@()-]|^[-. ]|[. ]$|^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))."
        stem = re.sub(special, lambda match: _encoded(match[0]), name)
        if len(stem.encode()) > 150 or unicodedata.normalize("NFKD", stem).casefold() in taken:
            stem = f"{stem[:30]}~{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}"
        taken.add(unicodedata.normalize("NFKD", stem).casefold())
        stems.append(stem)
    return stems


def _encoded(sign: str) -> str:
    return "".join(f"%{byte:02X}" for byte in sign.encode(errors="surrogatepass"))
