"""Numbers for the names in a log, so that a request takes a few bytes however long its URL is."""

from __future__ import annotations

import re
from urllib.parse import unquote

import numpy as np
import polars as pl

from cachenet.arrays import Ints, first_places
from cachenet.errors import note, quote
from cachenet.io.topologies.repair import counted
from cachenet.simulation.keys import Numbering

_COLON = "(?::|%3[Aa])"
_ADDRESS = rf"[0-9]{{1,3}}(?:\.[0-9]{{1,3}}){{3}}|(?:[0-9A-Fa-f]{{0,4}}{_COLON}){{2,7}}[0-9A-Fa-f]{{0,4}}"


class Names:
    """Codes count from 0 as names first come. Names are told apart by two hashes of 64 bits each."""

    def __init__(self) -> None:
        self._numbers, self._checks, self._parts = Numbering(), np.empty(0, np.uint64), list[pl.Series]()

    def __len__(self) -> int:
        return self._numbers.count

    def codes(self, names: pl.Series, seed: int = 0) -> Ints:
        names, known = names.fill_null(""), len(self)
        code = self._numbers.add(_hashes(names, seed).view(np.int64))
        check = _hashes(names, seed + 1)
        if len(self) > known:
            first = first_places(code, known)
            self._parts.append(names.gather(first) + "")  # a copy, which lets go of the text around each name
            if len(self) > len(self._checks):
                self._checks = np.pad(self._checks, (0, len(self)))
            self._checks[known : len(self)] = check[first]
        if len(clashes := np.flatnonzero(self._checks[code] != check)):
            code[clashes] = self.codes(names.gather(clashes), seed + 2)
        return code.astype(np.int32)

    def since(self, code: int) -> pl.Series:
        """The names from this code on."""
        start, at = len(self), len(self._parts)
        while start > code:
            at -= 1
            start -= len(self._parts[at])
        names = pl.concat([pl.Series("name", [], pl.String), *self._parts[at:]], rechunk=True)
        self._parts[at:] = [names]
        return names[code - start :]


def _hashes(names: pl.Series, seed: int) -> Ints:
    return names.hash(seed).to_numpy()


def warn_of_cut_queries(items: pl.Series) -> None:
    if len(cut := items.filter(items.str.ends_with("?"))) and items.str.contains(r"\?.").sum() <= len(cut):
        note(
            f"the log seems to have cut the query strings off {counted(len(cut), 'URL')} such as {quote(cut[0])}, so "
            "different objects merge and hits are overstated; Squid does so unless strip_query_terms is off"
        )


class Masks:
    """Replaces each client's address, where a URL holds one, by `client-N`. N counts on from `given`."""

    def __init__(self, clients: Names, given: int = 0) -> None:
        self.clients, self.given = clients, given

    def apply(self, items: pl.Series) -> pl.Series:
        suspects = items.str.contains(_ADDRESS).arg_true()
        if suspects.is_empty():
            return items
        # Only addresses that a client had: /app-1.2.3.4.js is a version. A port or an IPv6 prefix may go with one.
        lower = self.clients.since(0).str.to_lowercase()
        known = {*lower, *lower.str.extract(r"([0-9]{1,3}(?:\.[0-9]{1,3}){3})").drop_nulls()}
        numbers: dict[str, int] = {}

        def mask(match: re.Match[str]) -> str:
            if match[1] is None or unquote(match[1]).lower() not in known:
                return match[0]
            return f"client-{numbers.setdefault(match[1], self.given + len(numbers) + 1)}"

        # An escape such as %3D is passed over, lest its digits be taken for the start of an address.
        before = items.gather(suspects)
        masked = pl.Series([re.sub(rf"%(?!3[Aa])[0-9A-Fa-f]{{2}}|({_ADDRESS})", mask, name) for name in before])
        if not numbers:
            return items
        result = items.clone().scatter(suspects, masked)
        while not (is_first := result.is_first_distinct()).all():  # the log itself had such a name
            result = result.zip_with(is_first, result + "~")
        apart = "; addresses are not saved, so these count apart from those of the earlier logs" * bool(self.given)
        changed = counted(int((masked != before).sum()), "item")
        note(f"a client's address was replaced by client-N in the names of {changed}{apart}")
        self.given += len(numbers)
        return result
