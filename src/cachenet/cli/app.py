"""The entry point: gathers the commands, and turns errors into messages and exit codes."""

from __future__ import annotations

import sys
import warnings
from typing import Annotated

import typer

import cachenet
from cachenet.cli.commands import build, evaluate, generate, inspect, report, simulate, solve, sweep
from cachenet.cli.terminal import BAD_INPUT, show_notes, tell
from cachenet.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

for module in (generate, inspect, build, solve, evaluate, simulate, report, sweep):  # in the order of use
    app.command(module.__name__.rpartition(".")[2])(module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cachenet {cachenet.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Plan what a network of caches should store, prove how good the plan is, and simulate it."""


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        show_notes()
        try:
            app(arguments, prog_name="cachenet")
        except InputError as error:
            tell(f"Error: {error}")
            sys.exit(BAD_INPUT)
        except MemoryError:
            tell("Error: this machine ran out of memory")
            sys.exit(1)
