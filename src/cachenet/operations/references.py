"""What simulated policies are set beside: the best static plan, and Che's approximation.

`settings` are the keywords that `simulate` was given.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.objective import Objective
from cachenet.operations.solve import solve
from cachenet.simulation.che import Estimate, along_paths
from cachenet.simulation.network import Network
from cachenet.simulation.replay import Replay
from cachenet.simulation.run import Run
from cachenet.simulation.simulate import simulate

SOLVING_SECONDS = 30
MOST_CHE_HOPS = 500_000  # the estimate then takes about a second


def best_static(scenario: Scenario, run: Run, settings: Mapping[str, Any]) -> tuple[Plan, Run]:
    """The certified plan for the demand that `run` measured, and its own run on the same requests."""
    goal, seed, trace = settings["objective"], settings["seed"], settings["trace"]
    known = measured = scenario
    if trace is not None:
        replay = Replay(scenario, trace, seed)
        known, measured = replay.scenario, _measured(replay, run, goal)
    plan = solve(measured, goal, time_limit=SOLVING_SECONDS, seed=seed)
    return plan, simulate(known, plan, **settings)


def _measured(replay: Replay, run: Run, goal: Objective) -> Scenario:
    """The scenario at the mean rates of the trace's measured part.

    Where cost goes by size alone, a partial response counts as its share of a request. Elsewhere it counts as a whole
    one, so that a bound on the gain still holds.
    """
    scenario, begin, end = replay.scenario, run.warmup or 0.0, run.time or replay.trace.duration
    demand, count = scenario.demand, np.zeros(len(scenario.demand))
    by_size = goal.tariff.cost_per == "size" and not goal.tariff.request_cost
    size = scenario.items.size[demand.item]
    for time, row, sent in replay.batches(np.arange(len(demand))):
        if time[0] > end:
            break
        np.add.at(count, row, ((begin <= time) & (time <= end)) * (sent / size[row] if by_size else 1.0))
    return replace(scenario, demand=replace(demand, rate=count / (end - begin)))


def che_estimates(scenario: Scenario, runs: Sequence[Run], settings: Mapping[str, Any]) -> dict[str, Estimate]:
    """By label, for the runs that meet its assumptions: plain LRU, and Poisson requests at fixed rates."""
    goal = settings["objective"]
    labels = [run.label for run in runs if (run.policy, run.options) == ("lru", {"replication": "everywhere"})]
    is_steady = not any(settings.get(key) is not None for key in ("trace", "change_every", "time_slot"))
    if not labels or not is_steady or goal.queueing or len(scenario.hops) > MOST_CHE_HOPS:
        return {}
    return dict.fromkeys(labels, along_paths(Network(scenario, goal)))
