"""Compare ways of running the caches, on requests that none of them has seen."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

from cachenet.errors import InputError, check_choice, check_function, check_kind
from cachenet.io.files import PathLike
from cachenet.model.scenario import Scenario
from cachenet.operations.backtest.schedule import as_table
from cachenet.operations.backtest.trial import PLANNERS, REPLANNERS, Trial, start_of_test
from cachenet.operations.backtest.verdict import verdict
from cachenet.parameters import Parameter, check_values
from cachenet.scenarios.forecast.periods import read_period, replay_of
from cachenet.simulation.ceiling import ceiling
from cachenet.simulation.eviction.catalog import STRONGEST
from cachenet.simulation.policies.catalog import POLICIES, check_options, option_names, split_options
from cachenet.simulation.replay import Trace
from cachenet.simulation.standings import Backtest, rank

Choice = str | Mapping[str, Any] | type | tuple[type, Mapping[str, Any]]

LRU: tuple[str, dict[str, Any]] = ("lru", {})
USUAL = ("replan", "static", "hybrid", "greedy", "lru", *STRONGEST)

TEST = Parameter("The share of the requests, at the end, on which policies are measured.", above=True, most=1)
REPLAN = Parameter("The time between new plans, as in 6h or 1d.", above=True, metavar="TIME")
FILL = Parameter("Whether a planned copy comes with the first response that passes, or is fetched at once.")
FILL_PRICE = Parameter("What a pushed copy costs, as a multiple of a response: 0.2 if off-peak traffic costs a fifth.")


def backtest(
    scenario: Scenario,
    policies: Sequence[Choice] | None = None,
    *,
    trace: Trace | PathLike | None = None,
    test: Annotated[float, TEST] = 0.3,
    replan: Annotated[float | str, REPLAN] = "1d",
    fill: Annotated[Literal["pull", "push"], FILL] = "pull",
    fill_price: Annotated[float, FILL_PRICE] = 1.0,
    seed: Annotated[int, Parameter("One seed gives one result.")] = 0,
    progress: Callable[[str], None] | None = None,
) -> Backtest:
    """Warm each policy on the first part of a trace, and rank them by the share of cost saved on the rest.

    Parameters
    ----------
    scenario : Scenario
        Gives the network, the caches and the catalog. Its demand table is not used.
    policies : list, optional
        ``"replan"``, ``"static"``, ``"hybrid"``, or what `simulate` takes: a name with options, such as
        ``"lru:ttl=1d"``, or your own class, alone or paired with a dict of options. By default those three, `greedy`,
        LRU and the strongest eviction rules.
    trace : Trace or path, optional
        By default, the requests that the scenario was built from.
    test : float
        The share of the requests, at the end, on which policies are measured.
    replan : float or str
        The time between new plans: a number on the trace's clock, or a text such as ``"6h"``.
    fill : {"pull", "push"}
        Whether a copy that `replan` adds comes with the first response that passes, or is fetched at once.
    fill_price : float
        What a pushed copy costs, as a multiple of a response on the same links.
    seed : int
        One seed gives one result.
    progress : callable, optional
        Is called with short status texts.

    Returns
    -------
    Backtest

    Raises
    ------
    InputError
        If the trace is too short for a verdict.
    """
    check_kind("scenario", scenario, Scenario)
    check_values(backtest, {"test": test, "replan": replan, "fill": fill, "fill_price": fill_price, "seed": seed})
    check_function("progress", progress)
    if fill == "pull" and fill_price != 1:
        raise InputError("a fill price is for pushed copies; a pulled one costs a miss. Add --fill push")
    choices, tell = _checked(policies), progress or (lambda text: None)
    tell("Reading the requests")
    period, push_price = read_period(replan, "replan"), fill_price if fill == "push" else None
    replay = replay_of(scenario, trace, seed)
    trial = Trial(replay, start_of_test(replay.trace, test), period, push_price, scenario.fingerprint, tell)
    trial.check_length(will_replan=any(name in REPLANNERS for name, _ in choices))

    played = choices if LRU in choices else [*choices, LRU]
    entries = [trial.play(*choice) for choice in played]
    lru, network, timeline = played.index(LRU), trial.stage.network, trial.stage.timeline
    standings, winner, period_ends = rank(entries, lru, timeline, trial.uncached, period)
    tell("Proving the ceiling")
    return Backtest(
        runs=[entry.run for entry in entries[: len(choices)]],
        standings=standings,
        ceiling=ceiling(replay, network, trial.start, entries[lru].run.requests),
        winner=standings[winner].label,
        verdict=verdict(standings, winner, lru),
        period=period,
        fill=fill,
        fill_price=float(fill_price),
        period_ends=period_ends,
        units=dict(scenario.provenance.units),
        schedule=as_table(trial.changes, replay) if "changes" in vars(trial) else None,
    )


def _checked(policies: Sequence[Choice] | None) -> list[tuple[Any, dict[str, Any]]]:
    """Each policy with its options, checked before the first of them runs."""
    given = USUAL if policies is None else [policies] if isinstance(policies, str | Mapping | type) else policies
    if not isinstance(given, Sequence) or not given:
        raise InputError(f"policies must be a list of at least one policy, not {policies!r}")
    choices: list[tuple[Any, dict[str, Any]]] = []
    for choice in given:
        if isinstance(choice, str | Mapping):
            name, options = split_options(choice)
            check_choice("policy", name, [*PLANNERS, *POLICIES])
            check_options(name, option_names(PLANNERS.get(name) or POLICIES[name]), options)
            choices.append((name, options))
        elif isinstance(choice, type):
            choices.append((choice, {}))
        elif isinstance(choice, tuple) and len(choice) == 2 and isinstance(choice[0], type):
            choices.append((choice[0], dict(choice[1])))
        else:
            raise InputError(f"a policy in a backtest must be a name or a class, not a {type(choice).__name__}")
    return choices
