"""Estimates of the gradient of the expected cost when each slot is held independently with its share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cachenet.arrays import Floats
from cachenet.errors import InputError, check_count, quote
from cachenet.objectives.base import Costs
from cachenet.objectives.groups import Groups
from cachenet.solvers.moves import add_marginals, new_state, refresh
from cachenet.solvers.sweep import incidence


def make_estimator(
    costs: Costs, name: str | None, order: int, samples: int, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    """A function from shares to the fall in expected cost per unit of each slot."""
    name = check_estimator(costs, name, order, samples)
    hops, all_miss = costs.hops, np.ones(len(costs.hops))
    if name == "exact":
        price = costs.minorant(all_miss).price
        return lambda shares: hops.gradient(shares, price)
    groups = costs.groups(all_miss)
    return lambda shares: sampled_gradient(costs, groups, shares, samples, rng)


def check_estimator(costs: Costs, name: str | None, order: int, samples: int) -> str:
    check_count("order", order, 1, 20)
    check_count("samples", samples)
    if name is not None and name not in costs.estimators:
        raise InputError(
            f"the estimator {quote(name)} does not fit this {costs.objective.name} objective; "
            f"those that do: {', '.join(costs.estimators)}"
        )
    return name or costs.estimators[0]


def sampled_gradient(
    costs: Costs, groups: Groups, shares: Floats, samples: int, rng: np.random.Generator,
    observe: Callable[[Floats], None] | None = None,
) -> Floats:  # fmt: skip
    """The mean marginal worth of each slot over random placements. `observe` sees each one's group flows."""
    table = incidence(costs.hops)
    state = new_state(table, groups, np.zeros(len(shares)))
    wanted = costs.scenario.nodes.cache[costs.hops.slot_node] > 0
    worth = np.zeros(len(shares))
    for _ in range(samples):
        state.held[:] = rng.random(len(shares)) < shares
        refresh(table, groups, state)
        add_marginals(table, groups, state, wanted, worth)
        if observe:
            observe(state.flow)
    return worth / samples
