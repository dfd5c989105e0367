"""A plan's value in words."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from cachenet.model.plan import Plan
from cachenet.objectives.catalog import described
from cachenet.text import number


def cost_form(plan: Plan) -> Callable[[float], str]:
    """A link cost is traffic, where the scenario records bytes and seconds. Any other value is a plain number."""
    units = plan.scenario.units
    if all(units) and described(plan.objective).is_link_cost and plan.objective.get("cost_per") != "request":
        return partial(units.traffic, digits=4)
    return number


def cost_remark(plan: Plan) -> list[str]:
    """The line under a table whose costs are written as traffic."""
    return [] if cost_form(plan) is number else ["  A cost is traffic, times each crossed link's cost."]
