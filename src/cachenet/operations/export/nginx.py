"""What nginx needs at one node: the file to include, an example server, and a script that deletes dropped copies."""

from __future__ import annotations

import re
from dataclasses import dataclass
from importlib import resources

import jinja2
import numpy as np

from cachenet.model.cheapest import cheapest_paths
from cachenet.model.scenario import Scenario
from cachenet.operations.export.maps import exact_maps
from cachenet.operations.export.urls import Url, as_url

ORIGIN_PORT = 8080  # the examples' nodes take those after it


@dataclass(frozen=True)
class Naming:
    """How a scenario's items are named."""

    has_hosts: bool
    has_ports: bool
    ignores_query: bool


class Nginx:
    def __init__(self, scenario: Scenario, stems: list[str]) -> None:
        urls = [url for name in scenario.items.name if not name.startswith("/") and (url := as_url(name))]
        ignores_query = scenario.provenance.options.get("ignore_query") is True
        self.naming = Naming(bool(urls), any(url.port for url in urls), ignores_query)
        self.scenario, self.stems, self.parents = scenario, stems, _parents(scenario)
        folder = resources.files(__package__)
        jinja = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
        self.templates = {
            suffix: jinja.from_string(folder.joinpath(f"node{suffix}").read_text(encoding="utf-8"))
            for suffix in (".conf", ".example", ".prune.sh")
        }

    def files(self, node: int, names: list[str]) -> dict[str, str]:
        """By suffix."""
        urls = sorted({url for name in names if (url := as_url(name))})
        parent = self.parents[node]
        values = {
            "naming": self.naming,
            "urls": urls,
            "maps": _maps(urls),
            "stem": self.stems[node],
            "logged_name": _in_json(self.scenario.nodes.name[node]),
            "port": _port(node),
            "upstream": ORIGIN_PORT if parent is None else _port(parent),
            "parent": None if parent is None else self.stems[parent],
            # A megabyte holds 8,000 keys, and dropped ones linger. Few sizes, since a new one is loaded afresh.
            "zone_megabytes": next(size for size in 16 ** np.arange(1, 8) if size * 2000 >= len(urls)),
        }
        return {suffix: template.render(values) for suffix, template in self.templates.items()}


def _port(node: int) -> int:
    return ORIGIN_PORT + 1 + node % 50_000


def _maps(urls: list[Url]) -> str:
    paths, whole = [url.path for url in urls if not url.host], ["".join(url) for url in urls if url.host]
    if not whole:
        return exact_maps("$cachenet_path", "cachenet_skip", paths)
    if not paths:
        return exact_maps("$cachenet_host$cachenet_path", "cachenet_skip", whole)
    return (
        exact_maps("$cachenet_path", "cachenet_p", paths)
        + exact_maps("$cachenet_host$cachenet_path", "cachenet_h", whole)
        + 'map $cachenet_p$cachenet_h $cachenet_skip {\n    default 1;\n    "~0" 0;\n}\n'
    )


def _parents(scenario: Scenario) -> list[int | None]:
    """Each node's next hop toward the server with the most traffic. One tree for all, so that no request circles."""
    items, count = scenario.items, len(scenario.nodes)
    if not len(items):
        return [None] * count
    first_server = items.server[items.server_start[:-1]]
    traffic = np.bincount(first_server[scenario.demand.item], scenario.traffic, count)
    item = np.full(count, np.argmax(traffic[first_server]), np.int32)
    start, link, _ = cheapest_paths(count, scenario.links, items, np.arange(count, dtype=np.int32), item)
    sources = scenario.links.source
    return [int(sources[link[start[node]]]) if start[node] < start[node + 1] else None for node in range(count)]


def _in_json(name: str) -> str:
    """As the inside of a JSON string within nginx's single quotes, in words that are short enough for it."""

    def escape(match: re.Match[str]) -> str:
        return "\\u" + match[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).replace(" ", "\\u")

    return "' '".join(re.sub(r"[^A-Za-z0-9 _.-]", escape, name[at : at + 200]) for at in range(0, len(name), 200))
