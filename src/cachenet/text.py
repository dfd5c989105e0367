"""Numbers and aligned columns for plain-text summaries."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Iterable, Sequence


def number(value: float | None) -> str:
    """About four significant digits, with thousands separated."""
    if value is None or math.isnan(value):
        return "-"
    if 1e9 <= abs(value) < 1e18:
        thousands = int(math.log10(abs(value))) // 3
        return f"{value / 1000**thousands:.4g}e{3 * thousands}"
    if value == 0 or not 1e-3 <= abs(value) < 1e9:
        return f"{value:.4g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def percent(share: float | None) -> str:
    return "-" if share is None or math.isnan(share) else f"{share:.1%}"


def columns(rows: Iterable[Sequence[str]], *, left: int = 1, indent: int = 2) -> list[str]:
    """Align rows of cells: the first `left` columns to the left, the others to the right."""
    table = [[cell.replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    aligned = (
        (cell.ljust(widths[at]) if at < left else cell.rjust(widths[at]) for at, cell in enumerate(row))
        for row in table
    )
    return [(" " * indent + "  ".join(row)).rstrip() for row in aligned]


def rounded_gap(gap: float) -> str:
    """Rounded up, so that it stays a proof."""
    return f"{max(1, math.ceil(gap * 1e5)) / 1e3:.3f}%"


def rounded_bound(bound: float, *, up: bool, form: Callable[[float], str] = number) -> str:
    """A bound to the digits that are printed, rounded to its safe side. Another `form` must print four."""
    digits = len(str(int(abs(bound)))) if form is number and 1000 <= abs(bound) < 1e9 else 4
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return form(float(context.create_decimal_from_float(float(bound))))


def listed(names: Sequence[str], among: int = 0) -> str:
    """As in "a, b and c", or "a, b and 5 more" if they are the first of `among`."""
    words = [*names, f"{among - len(names):,} more"] if among > len(names) else list(names)
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
