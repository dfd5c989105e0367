"""The entry point: finds the command, and turns errors into messages and exit codes."""

from __future__ import annotations

import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from cachenet.cli.terminal import BAD_INPUT, show_notes, tell
from cachenet.errors import InputError
from cachenet.version import __version__

# In the order of use. Each is the function `command` in the file of its name, which loads only when it is asked for.
COMMANDS = {
    "generate": "Draw a scenario on a synthetic graph or a real topology.",
    "inspect": "Say what a topology or a log holds.",
    "build": "Make a scenario from a topology and access logs.",
    "backtest": "Compare ways of running the caches on real requests.",
    "size": "Choose how much storage each node gets.",
    "solve": "Plan what each cache holds, with a proof of how good it is.",
    "evaluate": "Score a plan under any objective.",
    "simulate": "Play requests against policies and plans, and compare them.",
    "export": "Write what each node needs in order to follow a plan.",
    "report": "Write one HTML page of plans, runs or a backtest.",
    "sweep": "Run a grid of experiments from a file.",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cachenet {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Plan what a network of caches should store, prove how good the plan is, and simulate it."""


def make_app(chosen: str | None) -> typer.Typer:
    """The program, with the flags of one command. The others are only listed, which keeps `--help` quick."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name, summary in COMMANDS.items():
        command = import_module(f"cachenet.cli.{name}").command if name == chosen else lambda: None
        app.command(name, short_help=summary, help="\n\n".join(filter(None, (summary, command.__doc__))))(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    words = sys.argv[1:] if arguments is None else arguments
    with warnings.catch_warnings():
        show_notes()
        try:
            make_app(next((word for word in words if not word.startswith("-")), None))(words, prog_name="cachenet")
        except InputError as error:
            tell(f"Error: {error}")
            sys.exit(BAD_INPUT)
        except MemoryError:
            tell("Error: this machine ran out of memory")
            sys.exit(1)
