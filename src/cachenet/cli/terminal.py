"""Everything that reaches the terminal goes through here, so that no name is taken as markup or an escape code."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from cachenet.errors import InputNote

BAD_INPUT = 2
INFEASIBLE = 3

# Control characters other than the line feed, and the marks that reverse the direction of text.
UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    safe = UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    """Print a result."""
    _write(text, sys.stdout)


def tell(text: str) -> None:
    """Print an error or a note."""
    _write(text, sys.stderr)


def show_notes() -> None:
    usual = warnings.showwarning

    def show_warning(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, InputNote):
            tell(f"Note: {message}")
        else:
            usual(message, category, *rest, **named)

    warnings.simplefilter("default", InputNote)
    warnings.showwarning = show_warning


@contextmanager
def working(label: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner on a terminal, and yield a function that changes its text. Say so if kernels must compile."""
    from numba.core import event

    class CompileNotice(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                tell("Compiling for this machine. This happens once for each kind of work.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", CompileNotice()):
        if not sys.stderr.isatty():
            yield lambda text: None
            return
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(label)) as status:
            yield lambda text: status.update(Text(UNSAFE.sub("?", text)))
