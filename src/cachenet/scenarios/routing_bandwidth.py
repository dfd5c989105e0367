"""The routing paper's bandwidths: a multiple of the flows under random caching and routing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cachenet.arrays import owners
from cachenet.model.scenario import Scenario
from cachenet.objectives.routing import Routing
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.published.baselines import solve_random

TRICKLE = 1e-5  # of the heaviest row: the flow assumed where the random caches leave none, so that no link is closed


def with_loose_bandwidth(scenario: Scenario, looseness: float, rng: np.random.Generator) -> Scenario:
    """From a looseness of 1 up, the random plan itself fits. Links on no path are left unlimited."""
    costs, row_start = Routing(whole=True).bind(scenario), scenario.paths.row_start
    held = solve_random(Problem(costs), Control(seed=int(rng.integers(2**62)))).held
    flow = costs.flows(costs.hops.miss(held, 1 / np.diff(row_start)[owners(row_start)]))
    bandwidth = looseness * np.where(flow > 0, flow, TRICKLE * scenario.traffic.max(initial=0.0))
    bandwidth[costs.flows(np.ones(len(costs.hops))) == 0] = np.inf
    return replace(scenario, links=replace(scenario.links, bandwidth=bandwidth))
