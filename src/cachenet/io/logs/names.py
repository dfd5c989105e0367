"""Numbers for the names in a log, so that a request takes a few bytes however long its URL is."""

from __future__ import annotations

import re
from urllib.parse import unquote

import polars as pl

from cachenet.arrays import Ints

_COLON = "(?::|%3[Aa])"
_ADDRESS = rf"[0-9]{{1,3}}(?:\.[0-9]{{1,3}}){{3}}|(?:[0-9A-Fa-f]{{0,4}}{_COLON}){{2,7}}[0-9A-Fa-f]{{0,4}}"


class Names:
    """Codes count from 0, but their order differs from run to run: nothing that is saved may depend on it."""

    def __init__(self) -> None:
        self._categories = pl.Categories.random()
        self._held: pl.Series | None = None

    def codes(self, names: pl.Series) -> Ints:
        coded = names.fill_null("").cast(pl.Categorical(self._categories))
        self._held = coded.clear()  # Polars forgets the categories once no series uses them
        return coded.to_physical().to_numpy()

    def all(self) -> pl.Series:
        """The name of each code."""
        return self._categories.to_series()


def without_addresses(items: pl.Series, clients: pl.Series) -> tuple[pl.Series, int]:
    """Replace each client's address, where a URL holds one, by `client-N`. Also return how many names changed."""
    suspects = items.str.contains(_ADDRESS).arg_true()
    if suspects.is_empty():
        return items, 0
    # Only addresses that a client had: /app-1.2.3.4.js is a version. A port or an IPv6 prefix may go with one.
    lower = clients.str.to_lowercase()
    known = {*lower, *lower.str.extract(r"([0-9]{1,3}(?:\.[0-9]{1,3}){3})").drop_nulls()}
    numbers: dict[str, int] = {}

    def mask(match: re.Match[str]) -> str:
        if match[1] is None or unquote(match[1]).lower() not in known:
            return match[0]
        return f"client-{numbers.setdefault(match[1], len(numbers) + 1)}"

    # An escape such as %3D is passed over, lest its digits be taken for the start of an address.
    before = items.gather(suspects)
    masked = pl.Series([re.sub(rf"%(?!3[Aa])[0-9A-Fa-f]{{2}}|({_ADDRESS})", mask, name) for name in before])
    result = items.clone().scatter(suspects, masked)
    while not (is_first := result.is_first_distinct()).all():  # the log itself had such a name
        result = result.zip_with(is_first, result + "~")
    return result, int((masked != before).sum())
