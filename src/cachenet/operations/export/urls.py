"""Items' names as the URLs that a server sees."""

from __future__ import annotations

import re
from typing import NamedTuple

LONGEST = 16_384  # bytes; twice what nginx takes by default

_URL = re.compile(r"(?s)(?:(?i:https?)://)?([\w.-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]+)?(/.*)", re.ASCII)
_BARE_HOST = re.compile(r"((?i:https?)://[^/?]+)(\?.*)?")


class Url(NamedTuple):
    host: str  # in lower case, or empty for any host
    port: str  # with its colon, or empty for the usual ones
    path: str  # with its query, just as it is sent


def as_url(name: str) -> Url | None:
    """From a path, a host and path, or a whole URL. Its scheme is set aside, since TLS often ends before a cache."""
    if name.startswith("/"):
        return Url("", "", name)
    if bare := _BARE_HOST.fullmatch(name):
        name = f"{bare[1]}/{bare[2] or ''}"
    if not (match := _URL.fullmatch(name)):
        return None
    return Url(match[1].lower().removesuffix("."), "" if match[2] in (None, ":80", ":443") else match[2], match[3])


def why_not_requested(name: str) -> str | None:
    if as_url(name) is None:
        return "no URL or path"
    if re.search(r"[\x00-\x20\x7f\ud800-\udfff]", name):
        return "no request can hold a space or a control character"
    return f"longer than {LONGEST:,} bytes" if len(name.encode()) > LONGEST else None


def why_not_listed(name: str) -> str | None:
    is_one_line = name.splitlines() == [name] and not re.search(r"[\x00\ud800-\udfff]", name)
    return None if is_one_line else "a list cannot hold a line break or a zero byte"
