"""A cell's scenario: read from a folder or drawn from the seed, then adjusted."""

from __future__ import annotations

import hashlib
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from cachenet.errors import InputError, check_number, near_match, quote
from cachenet.experiments.sweeps.entries import Settings, check_text
from cachenet.io.scenarios import FORMATS, load_scenario
from cachenet.model.assemble import COLUMNS
from cachenet.model.scenario import Scenario
from cachenet.scenarios.generate import generate
from cachenet.scenarios.graphs import FAMILIES
from cachenet.scenarios.routing_examples import EXAMPLES

ADJUSTMENTS = ("cache", "rate_scale", "default_bandwidth")
SOURCES = ("folder", "topology")


def source_key(settings: Settings) -> str:
    given = [key for key in SOURCES if key in settings]
    if len(given) != 1:
        raise InputError("give either folder, to read a scenario, or topology, to generate one")
    check_text(given[0], settings[given[0]])
    return given[0]


def source_path(settings: Settings, home: Path) -> str | None:
    """The folder or topology file that the scenario comes from, if any. Paths count from the sweep file."""
    key = source_key(settings)
    name = settings[key]
    path = os.path.abspath(home / os.path.expanduser(name))
    if key == "folder":
        return path
    if name in FAMILIES or name in EXAMPLES:
        return None
    # Otherwise a worker would read a file of this name in its own folder, and the cell's key would not cover it.
    if not os.path.isfile(path) and os.path.isfile(name):
        raise InputError(f"there is no file {path}; paths count from the sweep file's folder")
    return path if os.path.isfile(path) else None


def contents_digest(path: str) -> str:
    """Of a topology file, or of the tables in a scenario's folder."""
    source, digest = Path(path), hashlib.sha256()
    tables = [source / f"{name}.{suffix}" for name in COLUMNS for suffix in FORMATS]
    try:
        for file in filter(Path.is_file, [source, *tables]):
            with file.open("rb") as stream:
                digest.update(file.name.encode(errors="replace") + hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
    return digest.hexdigest()


def make_scenario(settings: Settings, path: str | None, seed: int) -> Scenario:
    rest = {key: value for key, value in settings.items() if key not in SOURCES}
    rate_scale, bandwidth = rest.pop("rate_scale", None), rest.pop("default_bandwidth", None)
    if "topology" in settings:
        scenario = generate(path or settings["topology"], seed=rest.pop("seed", seed), **rest)
    else:
        for key in sorted(rest.keys() - {"cache"}):
            raise InputError(
                f"a folder has no setting {quote(key)}{near_match(key, ADJUSTMENTS)}; it has {', '.join(ADJUSTMENTS)}"
            )
        scenario = load_scenario(str(path))
        if "cache" in rest:
            check_number("cache", rest["cache"], 0, 1e30)
            cache = np.where(scenario.nodes.cache > 0, float(rest["cache"]), 0.0)
            scenario = replace(scenario, nodes=replace(scenario.nodes, cache=cache))
    if rate_scale is not None:
        check_number("rate_scale", rate_scale, 0, 1e12, above=True)
        scenario = replace(scenario, demand=replace(scenario.demand, rate=scenario.demand.rate * rate_scale))
    if bandwidth is not None:
        check_number("default_bandwidth", bandwidth, above=True)
        links = scenario.links
        given = np.where(np.isfinite(links.bandwidth), links.bandwidth, bandwidth)
        scenario = replace(scenario, links=replace(links, bandwidth=given))
    return scenario
