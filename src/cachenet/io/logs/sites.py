"""Which node each request was made at."""

from __future__ import annotations

import fnmatch
import hashlib
import ipaddress
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from cachenet.errors import InputError, near_match, quote
from cachenet.io.files import PathLike
from cachenet.io.tables import read_table
from cachenet.model.from_python import as_table

NOWHERE = -1


def _fold(name: str) -> str:
    """Also joins accents to their letters, which macOS keeps apart in file names."""
    return unicodedata.normalize("NFC", name.strip().casefold())


class NodeNames:
    """Finds nodes by name, in any letter case where that leaves no doubt."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        uses = Counter(_fold(name) for name in self.names)
        self._exact = {name: node for node, name in enumerate(self.names)}
        self._folded = {_fold(name): node for name, node in self._exact.items() if uses[_fold(name)] == 1}

    def find(self, name: str) -> int:
        return self._exact.get(name, self._folded.get(_fold(name), NOWHERE))

    def require(self, name: object, subject: str) -> int:
        if (node := self.find(str(name))) == NOWHERE:
            hint = near_match(str(name), self.names) or f"; its nodes include {', '.join(map(quote, self.names[:8]))}"
            raise InputError(f"{subject}: the topology has no node {quote(name)}{hint}")
        return node

    def in_path(self, path: Path) -> int:
        """The node that a file, or else its folder, is named after: paris.log.2.gz or paris/access.log."""
        parts = path.name.split(".")
        guesses = [*(".".join(parts[:count]) for count in range(len(parts), 0, -1)), path.absolute().parent.name]
        return next((node for guess in guesses if (node := self.find(guess)) != NOWHERE), NOWHERE)


class SiteTable:
    """Maps a site to a node: by its name, else the narrowest address range, else the first pattern such as FRA*."""

    def __init__(self, sites: PathLike | Mapping[str, str], nodes: NodeNames) -> None:
        columns = ("site", "node")
        given = as_table("sites", list(sites.items()), columns) if isinstance(sites, Mapping) else None
        table = (read_table(sites, columns) if given is None else given).with_columns(columns)  # type: ignore[arg-type]
        self._named: dict[str, int] = {}
        self._patterns: list[tuple[re.Pattern[str], int]] = []
        self._ranges: dict[tuple[int, int], dict[int, int]] = {}  # by IP version and number of free bits
        for row, (site, name) in enumerate(zip(table.text("site"), table.text("node"), strict=True)):
            node = nodes.require(name, f"{table.source}, row {table.row_number[row]}")
            if self._named.setdefault(_fold(site), node) != node:
                table.fail(row, f"the site {quote(site)} is already mapped to another node")
            if "*" in site or "?" in site:
                self._patterns.append((re.compile(fnmatch.translate(_fold(site).replace("[", "[[]"))), node))
            elif re.fullmatch(r"[0-9a-fA-F]*[.:][0-9a-fA-F.:]*/\d+", site):
                try:
                    network = ipaddress.ip_network(site, strict=False)
                except ValueError:
                    table.fail(row, f"{quote(site)} is not an address range such as 192.0.2.0/24")
                free = network.max_prefixlen - network.prefixlen
                self._ranges.setdefault((network.version, free), {})[int(network.network_address) >> free] = node
        self._ranges = dict(sorted(self._ranges.items()))
        self._nodes, self.rows = nodes, dict(zip(table.text("site"), table.text("node"), strict=True))

    def find(self, site: str) -> int:
        folded = _fold(site)
        node = self._named.get(folded, self._in_range(site) if self._ranges else NOWHERE)
        if node == NOWHERE:
            node = next((node for pattern, node in self._patterns if pattern.match(folded)), NOWHERE)
        return self._nodes.find(site) if node == NOWHERE else node

    def _in_range(self, site: str) -> int:
        try:
            address = ipaddress.ip_address(site)
        except ValueError:
            return NOWHERE
        address = getattr(address, "ipv4_mapped", None) or address
        for (version, free), nodes in self._ranges.items():
            if version == address.version and int(address) >> free in nodes:
                return nodes[int(address) >> free]
        return NOWHERE


def spread_clients(clients: pl.Series, nodes: list[int], seed: int) -> np.ndarray:
    """A node for each client, which depends only on the client and the seed."""
    digests = (hashlib.blake2b(f"{seed} {client}".encode(), digest_size=8).digest() for client in clients)
    return np.array([nodes[int.from_bytes(digest) % len(nodes)] for digest in digests], np.int32)
