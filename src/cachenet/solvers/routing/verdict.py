"""Why there is no feasible plan: a proof with the links that cause it, or only that none was found."""

from __future__ import annotations

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.solvers.routing.network import Network, Routed
from cachenet.solvers.routing.relaxation import Relaxation

NAMED = 5


def bottlenecks(relaxation: Relaxation, link_price: Floats, multiplier: Floats) -> Ints | None:
    """Links that no plan can keep within their bandwidths all at once, if these prices and multipliers prove that.

    The proof uses the prices of those links alone, so it stands however wide all others are.
    """
    shortfall = relaxation.prove(link_price, multiplier, with_costs=False).bound
    if shortfall <= 0:
        return None
    ranked = np.argsort(-link_price, kind="stable")[: np.count_nonzero(link_price)]

    def explains(count: int) -> bool:
        price = np.zeros(len(link_price))
        price[ranked[:count]] = link_price[ranked[:count]]
        return relaxation.prove(price, multiplier, with_costs=False).bound >= 0.95 * shortfall

    low, high = 0, len(ranked)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if explains(middle) else (middle, high)
    return ranked[:high]


def overflowing(network: Network, plan: Routed) -> Ints:
    """The links over their bandwidth, worst first."""
    over = np.flatnonzero(network.costs.is_over(plan.flow))
    return over[np.argsort(((network.bandwidth - plan.flow) / network.scale)[over], kind="stable")]


def explain(network: Network, closest: Routed, proven_links: Ints | None, is_proven: bool, halt: str | None) -> str:
    scenario = network.problem.scenario
    over = f"The closest plan overflows {_listed(network, overflowing(network, closest))}."
    if not is_proven:
        when = {None: "", "time limit": " within the time limit"}.get(halt, " before the interruption")
        return f"No feasible plan was found{when}, and it is not proven that none exists. {over}"
    terms = ["whole items"] * network.costs.must_fit + ["the kept items"] * bool(len(network.problem.keep.node))
    plans = "no plan" + (f" with {' and '.join(terms)}" if terms else "")
    if proven_links is None:
        cause = f"{plans} keeps every link within its bandwidth. {over}"
    elif len(proven_links) == 1:
        cause = f"{plans} keeps {_listed(network, proven_links)} within its bandwidth."
    else:
        cause = f"{plans} keeps all of {_listed(network, proven_links)} within their bandwidths."
    advice = "" if scenario.paths.given.all() else " More candidate paths (--max-paths, --stretch) may help."
    return f"The scenario is proven infeasible: on the candidate paths, {cause}{advice}"


def _listed(network: Network, links: Ints) -> str:
    names = ", ".join(network.problem.scenario.link_name(link) for link in links[:NAMED])
    return names + (f" and {len(links) - NAMED:,} more" if len(links) > NAMED else "")
