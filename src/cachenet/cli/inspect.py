from __future__ import annotations

import json
from typing import Annotated, Any

import typer

from cachenet.cli.build import Columns, LogFormat, TimeFormat, roles
from cachenet.cli.terminal import BAD_INPUT, show, tell
from cachenet.errors import InputError, quote


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Topology files, topohub names, logs, or folders or archives of logs."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line for each file.")] = False,
    kind: Annotated[str | None, typer.Option(help="topology or log, for a file that could be either.")] = None,
    column: Columns = None,
    log_format: LogFormat = None,
    time_format: TimeFormat = None,
) -> None:
    from cachenet.scenarios.inspect import inspect

    columns, failed = roles(column), False
    for file in files:
        try:
            found = inspect(file, kind=kind, columns=columns, log_format=log_format, time_format=time_format)
        except InputError as error:
            tell(f"Error: {error}")
            failed = True
        else:
            show(json.dumps(found) if as_json else _describe(found))
    if failed:
        raise typer.Exit(BAD_INPUT)


def _describe(found: dict[str, Any]) -> str:
    from cachenet.text import number

    lines = [f"{found['file']}: {found['format']}"]
    for key, value in found.items():
        if key in ("file", "format") or not (value or key in ("links", "requests", "items")):
            continue
        shown = 40 if key in ("fields", "columns") else 12
        if key == "fields":
            entries = [f"{role}={name}" for role, name in value.items()]
        elif isinstance(value, dict):
            entries = [f"{quote(name) if key == 'sites' else name}: {count:,}" for name, count in value.items()]
        else:
            entries = list(map(quote, value)) if isinstance(value, list) else [number(value)]
        more = f" and {len(entries) - shown:,} more (see --json)" if entries[shown:] else ""
        lines.append(f"  {key.replace('_', ' '):<27}{', '.join(entries[:shown])}{more}")
    return "\n".join(lines)
