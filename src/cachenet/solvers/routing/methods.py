"""The methods of the routing objective. Every solve imports this, so HiGHS and SciPy load only where they are used."""

from collections.abc import Callable

from cachenet.solvers.core.problem import Solution
from cachenet.solvers.routing import baselines
from cachenet.solvers.routing.default import solve_default, solve_exact
from cachenet.solvers.routing.primal_dual import solve_primal_dual

ROUTING_METHODS: dict[str, Callable[..., Solution]] = {
    "default": solve_default,
    "exact": solve_exact,
    "primal-dual": solve_primal_dual,
    "random1": baselines.solve_random1,
    "random2": baselines.solve_random2,
    "greedy1": baselines.solve_greedy1,
    "greedy2": baselines.solve_greedy2,
    "alternating": baselines.solve_alternating,
}
