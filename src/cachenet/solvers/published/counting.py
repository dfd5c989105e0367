"""The method and the baselines of Li and Ioannidis, "Cache Networks of Counting Queues"."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal, cast

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from cachenet.arrays import Floats, Ints
from cachenet.kernels import kernel
from cachenet.objectives.counting.costs import CountingCosts
from cachenet.objectives.groups import SCALE, group_flows
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem, Solution
from cachenet.solvers.options import ROUNDING, Estimator, Order, Samples, Steps
from cachenet.solvers.published.baselines import solve_random
from cachenet.solvers.published.estimators import Expansion, check_estimator, sampled_gradient
from cachenet.solvers.published.greedy import greedy_placement
from cachenet.solvers.published.guaranteed import climb
from cachenet.solvers.published.rounding import ROUNDINGS


def _costs(problem: Problem) -> CountingCosts:
    return cast(CountingCosts, problem.costs)


class JointGradient:
    """The fall in expected cost per unit of each slot's share, and of each queue's rate."""

    def __init__(self, costs: CountingCosts, estimator: str, order: int, samples: int, rng: np.random.Generator):
        self.costs, self.estimator, self.samples, self.rng = costs, estimator, samples, rng
        self.groups = costs.groups_at(np.ones(len(costs.queues)))
        self.order, self.is_two_valued = order, costs.objective.merge == "request"
        self.full_flow = group_flows(self.groups, np.ones(len(costs.hops)))
        if estimator != "sampling" and not self.is_two_valued:
            # A moment is a polynomial in the load, so its Taylor series of that order is exact.
            order = costs.objective.moment if estimator == "exact" else order
            self.expansion = Expansion(costs, self.groups, costs.curve.series, order)

    def __call__(self, shares: Floats, rate: Floats) -> tuple[Floats, Floats]:
        self.groups.form[:, SCALE] = 1 / rate
        if self.estimator == "sampling":
            worth, load_slope = self._sampled(shares, rate)
        elif self.is_two_valued:
            worth, load_slope = self._two_valued(shares, rate)
        else:
            worth, load_slope = self.expansion.gradients(shares)
        return worth, load_slope / rate

    def _load_slope(self, load: Floats) -> Floats:
        return load * self.costs.curve.series(load, 1)[:, 1]

    def _sampled(self, shares: Floats, rate: Floats) -> tuple[Floats, Floats]:
        load_slope = np.zeros(len(rate))

        def observe(flow: Floats) -> None:
            np.add(load_slope, self._load_slope(flow / rate), out=load_slope)

        return sampled_gradient(
            self.costs, self.groups, shares, self.samples, self.rng, observe
        ), load_slope / self.samples

    def _two_valued(self, shares: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """A request's queue carries all of its traffic or none."""
        hops, queues = self.costs.hops, self.costs.queues
        load, chance = self.full_flow / rate, np.ones(len(rate))
        chance[queues.of_hop] = hops.miss(shares)
        if self.estimator == "exact":
            rise, load_slope = self.costs.curve.value(load), self._load_slope(load)
        else:
            mean = chance * load
            series = self.costs.curve.series(mean, self.order).T
            rise = polyval(load - mean, series, tensor=False) - polyval(-mean, series, tensor=False)
            load_slope = load * polyval(load - mean, polyder(series), tensor=False)
        return hops.gradient(shares, rise[queues.of_hop].sum(axis=0)), chance * load_slope


def solve_frank_wolfe(
    problem: Problem,
    control: Control,
    *,
    estimator: Estimator = None,
    order: Order = 1,
    samples: Samples = 100,
    steps: Steps = 1000,
    rounding: Annotated[Literal["swap", "randomized"], ROUNDING] = "swap",
) -> Solution:
    """Continuous greedy over shares and rates together. Each step hands out its part of what the floors leave free."""
    costs = _costs(problem)
    queues = costs.queues
    joint = JointGradient(costs, check_estimator(costs, estimator), order, samples, control.rng)
    rate = np.full(len(queues), queues.floor)

    def gradient(shares: Floats) -> Floats:
        worth, rate_worth = joint(shares, rate)
        _serve_neediest(queues.start, rate_worth, queues.free / steps, rate)
        return worth

    held = ROUNDINGS[rounding](problem, climb(problem, control, steps, gradient), control.rng)
    return Solution(held, queue_rates=queues.write(queues.within_capacity(rate)))


@kernel
def _serve_neediest(start: Ints, worth: Floats, portion: Floats, rate: Floats) -> None:
    for station in range(len(portion)):
        if start[station] < start[station + 1]:
            rate[start[station] + np.argmax(worth[start[station] : start[station + 1]])] += portion[station]


def solve_equal_then_uniform(problem: Problem, control: Control) -> Solution:
    """Split each station equally over all its queues, then fill the caches at random."""
    queues = _costs(problem).queues
    return replace(solve_random(problem, control), queue_rates=queues.write(queues.equal_rates(np.ones(len(queues)))))


def solve_uniform_then_equal(problem: Problem, control: Control) -> Solution:
    """Fill the caches at random, then split each station equally over the queues that still have traffic."""
    queues, solution = _costs(problem).queues, solve_random(problem, control)
    has_traffic = queues.flows(problem.hops.miss(solution.held)) > 0
    return replace(solution, queue_rates=queues.write(queues.equal_rates(has_traffic)))


def solve_equal_then_greedy(problem: Problem, control: Control) -> Solution:
    """Split each station equally over all its queues, then fill the caches greedily."""
    costs = _costs(problem)
    rate = costs.queues.equal_rates(np.ones(len(costs.queues)))
    return Solution(greedy_placement(problem, costs.groups_at(rate)), queue_rates=costs.queues.write(rate))
