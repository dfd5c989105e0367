"""The small table by which a result shows itself in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

from cachenet.text import number

MISSING = number(None)
CELL = 'style="text-align: left"'


def html_card(title: str, rows: Mapping[str, str]) -> str:
    """A title over named figures, all escaped. Rows whose figure is missing are left out."""
    cells = (
        f"<tr><td {CELL}>{escape(name)}</td><td>{escape(text)}</td></tr>"
        for name, text in rows.items()
        if text != MISSING
    )
    return f'<table><thead><tr><th colspan="2" {CELL}>{escape(title)}</th></tr></thead>{"".join(cells)}</table>'
