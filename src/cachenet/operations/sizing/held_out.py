"""Sizes that are fitted to a log flatter themselves. So size on its first requests alone, and test on the rest."""

from __future__ import annotations

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from cachenet.arrays import Floats
from cachenet.errors import InfeasibleError, InputError, note
from cachenet.kernels import thread_count
from cachenet.model.rows import with_rows
from cachenet.model.scenario import Scenario
from cachenet.objectives.objective import Objective
from cachenet.operations.backtest.schedule import history
from cachenet.operations.backtest.trial import Trial, start_of_test
from cachenet.operations.sizing.result import HeldOut
from cachenet.operations.sizing.search import Search
from cachenet.operations.sizing.terms import Terms, limits, shared_out
from cachenet.scenarios.forecast.periods import replay_of
from cachenet.simulation.eviction.catalog import STRONGEST
from cachenet.simulation.policies.catalog import split_options
from cachenet.simulation.replay import Replay
from cachenet.solvers.core.control import Control

TEST = 0.3
CONTENDERS = ("greedy", *STRONGEST)


def held_out(scenario: Scenario, objective: Objective, terms: Terms, control: Control) -> HeldOut | None:
    """None if the scenario has no requests, or with a note if they allow no test."""
    if scenario.provenance.requests is None:
        return None
    try:
        control.tell("Sizing on the first requests alone")
        replay = replay_of(scenario, None, control.seed)
        start = start_of_test(replay.trace, TEST)
        caches = _caches(replay, start, objective, terms, control)
        return HeldOut(TEST, _savings(replay, start, caches, control.tell))
    except (InputError, InfeasibleError) as error:
        note(f"the sizes are not tested on held-out requests: {str(error).partition('; give more logs')[0]}")
        return None


def _caches(replay: Replay, start: float, objective: Objective, terms: Terms, control: Control) -> dict[str, Floats]:
    """By way of sizing. None of them knows of a request from `start` on."""
    (row, rate), demand = history(replay, start), replay.scenario.demand
    past = with_rows(replay.scenario, demand.node[row], demand.item[row], rate)
    search = Search(past, objective, terms)
    plan = search.plan(search.run(control), control)
    shares = shared_out(past, limits(past, terms), terms.total_of(plan), by_traffic=True)
    return {"present": past.nodes.cache, "proportional": shares, "chosen": plan.scenario.nodes.cache}


def _savings(
    replay: Replay, start: float, caches: dict[str, Floats], tell: Callable[[str], None]
) -> dict[str, dict[str, float]]:
    """Under LRU, and under the policy that does best in the chosen caches."""
    trials = {}
    for way, cache in caches.items():
        resized = copy.copy(replay)
        resized.scenario = replay.scenario.with_caches(cache)
        trials[way] = Trial(resized, start, replay.trace.duration, None, {}, lambda text: None)

    def saving(run: tuple[str, str]) -> float:
        if (share := trials[run[0]].play(*split_options(run[1])).run.saving) is None:
            raise InputError("the last requests cost nothing even without caches")
        return share

    with ThreadPoolExecutor(min(2, thread_count())) as pool:  # each run holds its own caches in memory
        tell("Testing the policies on the last requests")
        runs = [("chosen", policy) for policy in CONTENDERS] + [(way, "lru") for way in caches]
        saved = dict(zip(runs, pool.map(saving, runs), strict=True))
        best = max(("lru", *CONTENDERS), key=lambda policy: saved["chosen", policy])
        tell(f"Testing the other sizes under {best}")
        runs = [(way, best) for way in caches if (way, best) not in saved]
        saved |= dict(zip(runs, pool.map(saving, runs), strict=True))
    return {way: {policy: saved[way, policy] for policy in ("lru", best)} for way in caches}
