"""Foretell the next period's demand from a trace."""

from __future__ import annotations

import math

import numpy as np

from cachenet.errors import InputError, check_kind
from cachenet.io.files import PathLike
from cachenet.model.rows import with_rows
from cachenet.model.scenario import Scenario
from cachenet.scenarios.forecast.counts import Forecaster
from cachenet.scenarios.forecast.periods import FEWEST_PERIODS, Rows, edges_through, read_period, replay_of
from cachenet.simulation.replay import Trace


def forecast(scenario: Scenario, period: float | str = "1d", *, trace: Trace | PathLike | None = None) -> Scenario:
    """Replace a scenario's demand by the rates expected in the period after its last request.

    The forecast mixes faded counts of each node's requests with those of all nodes. Its weights are fitted on the
    trace, so there is nothing to tune. Items that have had no request get no demand.

    Parameters
    ----------
    scenario : Scenario
        Gives the network and the catalog. Its demand table is not used.
    period : float or str
        How far to look ahead: seconds, or a time such as ``"6h"`` or ``"1d"``.
    trace : Trace or path, optional
        The history. By default, the requests that the scenario was built from.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If the history is shorter than two periods.
    """
    return forecast_until(scenario, period, trace, None)


def forecast_until(
    scenario: Scenario, period: float | str, trace: Trace | PathLike | None, until: float | None
) -> Scenario:
    """The same, from the requests before the time `until` on the trace's own clock."""
    check_kind("scenario", scenario, Scenario)
    length, replay, clock = read_period(period, "the forecast's period"), replay_of(scenario, trace), scenario.units
    end = math.nextafter(replay.trace.duration, math.inf) if until is None else until - replay.trace.start
    forecaster, rows = Forecaster(replay.scenario, length, end), Rows(replay)
    for edge in (*edges_through(end, length, end), end):
        forecaster.learn(rows.until(edge), edge)
    covered = forecaster.gaps.covered(0, end)
    if covered < FEWEST_PERIODS * length * 0.99 or not forecaster.lessons:
        advice = f", or a shorter period such as {clock.flag(covered / 8)}" if covered > 1e-9 else ""
        raise InputError(
            f"the requests cover {clock.span(covered)}, but to fit a forecast of {clock.span(length)} they must "
            f"cover {FEWEST_PERIODS} such periods; give more logs{advice}"
        )
    forecaster.gaps.tell("the logs" if trace is None or until is not None else replay.trace.source, clock)
    node, seen, rate = forecaster.rates()
    item = forecaster.items[seen]
    order = np.lexsort((node, item))
    return with_rows(replay.scenario, node[order], item[order], rate[order])
