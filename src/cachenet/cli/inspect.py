from __future__ import annotations

import json
from typing import Annotated, Any

import typer

from cachenet.cli.build import Columns, pairs
from cachenet.cli.terminal import BAD_INPUT, show, tell
from cachenet.errors import InputError, quote


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Topology files, topohub names or logs.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line for each file.")] = False,
    kind: Annotated[str | None, typer.Option(help="topology or log, for a file that could be either.")] = None,
    column: Columns = None,
) -> None:
    from cachenet.scenarios.inspect import inspect

    columns, failed = pairs(column, "--column", "ROLE=NAME"), False
    for file in files:
        try:
            found = inspect(file, kind=kind, columns=columns)
        except InputError as error:
            tell(f"Error: {error}")
            failed = True
        else:
            show(json.dumps(found) if as_json else _describe(found))
    if failed:
        raise typer.Exit(BAD_INPUT)


def _describe(found: dict[str, Any]) -> str:
    from cachenet.report.text.columns import number

    lines = [f"{found['file']}: {found['format']}"]
    for key, value in found.items():
        if key in ("file", "format") or not (value or key in ("links", "requests", "items")):
            continue
        if isinstance(value, dict):
            entries = [f"{quote(name) if key == 'sites' else name}: {count:,}" for name, count in value.items()]
        else:
            entries = list(map(quote, value)) if isinstance(value, list) else [number(value)]
        more = f" and {len(entries) - 12:,} more (see --json)" if entries[12:] else ""
        lines.append(f"  {key.replace('_', ' '):<27}{', '.join(entries[:12])}{more}")
    return "\n".join(lines)
