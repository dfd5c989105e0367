"""A saved plan's contents by name alone, for when the scenario that it was made for is gone."""

from __future__ import annotations

from typing import Any

from cachenet.errors import InputError
from cachenet.io.files import PathLike, as_path, read_result
from cachenet.io.plans import TABLE_SUFFIXES
from cachenet.io.tables import read_table


def load_contents(path: PathLike, chunk_size: float | None = None) -> dict[str, Any]:
    """Read `{node: {item: share}}` from a plan, or from a table of node, item and optional share."""
    if as_path(path).suffix.lower() in TABLE_SUFFIXES:
        table = read_table(path, ("node", "item")).with_columns(("node", "item"), ("share",))
        contents: dict[str, Any] = {}
        for node, item, share in zip(table.text("node"), table.text("item"), table.numbers("share", 1.0), strict=True):
            contents.setdefault(node, {})[item] = share
        return contents
    document = read_result(path)
    if not isinstance(document.get("placement"), dict):
        raise InputError(f"{path}: not a plan: it has no placement")
    check_chunks(document.get("chunk_size"), chunk_size, str(path))
    return dict(document["placement"])


def check_chunks(before: Any, now: float | None, source: str) -> None:
    """Chunks of two sizes share their names, but not their bytes."""
    if before is not None and before != now:
        raise InputError(f"{source}: this plan is in chunks of {before}; plan with the same chunk size")
