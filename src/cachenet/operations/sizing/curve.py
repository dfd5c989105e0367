"""What other budgets would bring."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cachenet.arrays import dot
from cachenet.errors import InfeasibleError
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.objective import Objective
from cachenet.operations.sizing.result import MOST_OF_IT, Curve
from cachenet.operations.sizing.search import Search
from cachenet.operations.sizing.terms import Terms, limits, useful_caches
from cachenet.solvers.core.control import Control


def budget_curve(
    scenario: Scenario, objective: Objective, terms: Terms, chosen: Plan, control: Callable[[str], Control]
) -> Curve | None:
    """Plans from well below the chosen total, up to the first that has most of the gain."""
    unlimited = replace(terms, budget=None, price=None)
    storage, spent = limits(scenario, unlimited), chosen.details["storage"]["spent"]
    least, most = dot(storage.price, storage.least), dot(storage.price, useful_caches(scenario, storage))
    best = Search(scenario, objective, unlimited).value_when_full(control("Unlimited storage"))
    if most <= least or best is None or chosen.value is None or "utility_exponent" in chosen.details:
        return None
    sign, points = -1 if chosen.is_utility else 1, [(spent, chosen.value)]
    if chosen.baseline is not None and not least:
        points.append((0.0, chosen.baseline))

    def share(value: float) -> float:
        worst = chosen.baseline if chosen.baseline is not None else sign * max(sign * value for _, value in points)
        return (worst - value) / (worst - best) if worst != best else 1.0

    for budget in (least + extra for extra in _ladder(spent - least, most - least)):
        with suppress(InfeasibleError):
            search = Search(scenario, objective, replace(unlimited, budget=budget))
            plan = search.plan(search.run(quick := control(f"A budget of {scenario.spell_size(budget)}")), quick)
            if plan.value is not None and "utility_exponent" not in plan.details:
                points.append((plan.details["storage"]["spent"], plan.value))
        if budget > spent and max(share(value) for _, value in points) >= MOST_OF_IT:
            break
    rising: list[tuple[float, float]] = []
    for total, value in sorted(points, key=lambda point: (point[0], sign * point[1])):
        if not rising or sign * value < sign * rising[-1][1]:
            rising.append((total, value))
    # Gains grow about as the logarithm of storage.
    totals, shares = np.array([(total, share(value)) for total, value in rising]).T
    shift = totals[totals > 0].min(initial=most) / 8
    enough = float(np.exp(np.interp(MOST_OF_IT, shares, np.log(totals + shift))) - shift)
    return Curve(rising, best, spent if terms.budget is None else max(enough, 0.0))


def _ladder(chosen: float, most: float) -> list[float]:
    """Amounts at equal ratios, on both sides of the chosen one."""
    anchor = chosen or most / 100
    ratio = max(3.0, (most / anchor) ** (1 / 4))
    below = [anchor / 3**rung for rung in range(2 if 9 * anchor < most else 4, 0, -1)]
    return [*below, *sorted({min(most, anchor * ratio**rung) for rung in range(1, 5)})]
