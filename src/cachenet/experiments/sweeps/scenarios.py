"""A cell's scenario: read from a folder or drawn from the seed, then adjusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cachenet.errors import InputError, check_number, near_match, quote
from cachenet.experiments.sweeps.entries import Settings
from cachenet.experiments.sweeps.sources import SOURCES
from cachenet.io.scenarios import load_scenario
from cachenet.model.scenario import Scenario
from cachenet.scenarios.generate import draw_scenario

ADJUSTMENTS = ("cache", "rate_scale", "default_bandwidth", "trace")


def make_scenario(settings: Settings, path: str | None, seed: int) -> Scenario:
    rest = {key: value for key, value in settings.items() if key not in (*SOURCES, "trace")}
    rate_scale, bandwidth = rest.pop("rate_scale", None), rest.pop("default_bandwidth", None)
    if "topology" in settings:
        scenario = draw_scenario(path or settings["topology"], {"seed": seed} | rest)
    else:
        for key in sorted(rest.keys() - {"cache"}):
            raise InputError(
                f"a folder has no setting {quote(key)}{near_match(key, ADJUSTMENTS)}; it has {', '.join(ADJUSTMENTS)}"
            )
        scenario = load_scenario(str(path), require_demand=not settings.get("trace"))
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
