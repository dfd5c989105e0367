"""A user's class, from a Python file. Only a flag or an argument leads here: a data file alone never runs code."""

from __future__ import annotations

import importlib.util
import re
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from cachenet.errors import InputError, near_match, quote


class _FreshLoader(SourceFileLoader):
    def path_stats(self, path: str) -> Any:
        """Saved bytecode would hide an edit made within the same second."""
        raise OSError


def split_file(text: str) -> tuple[str | None, str]:
    """The file in `FILE.py:CLASS`, if there is one, and the rest."""
    own = re.fullmatch(r"(.+?\.py)(?::(.*))?", text)
    return (own[1], own[2] or "") if own else (None, text)


def load_class(path: Path, name: str) -> type:
    """Import the file, as Python itself would."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such Python file")
    if not name:
        raise InputError(f"{path}: name the policy's class too, as in {path.name}:MyPolicy")
    loader = _FreshLoader(f"cachenet_policy_{path.stem}", str(path))
    spec = importlib.util.spec_from_file_location(loader.name, path, loader=loader)
    module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)  # type: ignore[arg-type]
    try:
        loader.exec_module(module)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: not valid Python: {error.msg}") from None
    if not isinstance(kind := getattr(module, name, None), type):
        raise InputError(f"{path}: has no class {quote(name)}{near_match(name, vars(module))}")
    return kind
