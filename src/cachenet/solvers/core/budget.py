"""One more constraint, on all nodes together. It has one multiplier, which each step of the shares sets anew."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cachenet.arrays import Floats, Ints, dot
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.solvers.core.knapsack import most_worth
from cachenet.solvers.core.problem import Problem
from cachenet.solvers.core.projection import Iterate, move_shares

if TYPE_CHECKING:
    from cachenet.solvers.core.highs import Program


class Budget(ABC):
    multiplier = 0.0

    @abstractmethod
    def move_shares(self, problem: Problem, point: Iterate, score: Floats, step_size: Floats) -> None:
        """As `projection.move_shares`, within the budget."""

    @abstractmethod
    def most_worth(self, problem: Problem, score: Floats) -> float:
        """No placement's scores, less its charge, come to more than this."""

    @abstractmethod
    def charge(self, problem: Problem, held: Floats) -> float:
        """What the budget adds to a placement's cost: infinity, if it is broken."""

    @abstractmethod
    def allot(self, problem: Problem, shares: Floats, score: Floats) -> Problem:
        """A simpler problem with placements near these shares, none of which breaks the budget."""

    @abstractmethod
    def extend(self, problem: Problem, program: Program, held: Ints, unit: float) -> None:
        """State the budget to HiGHS."""

    def least_prices(self, problem: Problem, score: Floats, times: float) -> Floats:
        """By node: roughly the score per size that the slots must have to spend the budget only so many times."""
        return np.zeros(len(problem.caches.room))

    def spend_remainder(self, problem: Problem, held: Floats) -> Floats:
        return held


def balance(excess: Callable[[float], float], guess: float, scale: float) -> float:
    """Where a falling function of a multiplier passes 0, or 0 if it starts below. `scale` stands in for no guess."""
    from scipy.optimize import brentq

    if guess == 0 and excess(0.0) <= 0:
        return 0.0
    near, factor = guess or scale, 1.02
    is_short = excess(near) > 0
    while 1e-280 < near < 1e280:
        far = near * factor if is_short else near / factor
        if (excess(far) > 0) != is_short:
            return float(brentq(excess, near, far, xtol=1e-300, rtol=1e-6, disp=False))
        near, factor = far, min(factor**3, 1e6)
        if not is_short and factor > 100 and excess(0.0) <= 0:
            return 0.0
    return near


class ChangeCap(Budget):
    """The copies that `problem.start` lacks take at most `limit` of room, apart from the kept ones."""

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def _new_size(self, problem: Problem) -> Floats:
        return problem.caches.size * (problem.caches.free & (problem.start == 0))

    def move_shares(self, problem: Problem, point: Iterate, score: Floats, step_size: Floats) -> None:
        new_size = self._new_size(problem)

        def excess(multiplier: float) -> float:
            trial = Iterate(point.shares.copy(), point.extrapolated, point.shadow_price.copy())
            move_shares(problem, trial, score - multiplier * new_size, step_size)
            return dot(trial.shares, new_size) - self.limit

        self.multiplier = balance(excess, self.multiplier, typical_density(problem, score))
        move_shares(problem, point, score - self.multiplier * new_size, step_size)

    def most_worth(self, problem: Problem, score: Floats) -> float:
        return most_worth(problem, score - self.multiplier * self._new_size(problem))[0] + self.multiplier * self.limit

    def charge(self, problem: Problem, held: Floats) -> float:
        return 0.0 if dot(held, self._new_size(problem)) <= self.limit * (1 + 2 * FIT_TOLERANCE) else np.inf

    def allot(self, problem: Problem, shares: Floats, score: Floats) -> Problem:
        new_size = self._new_size(problem)
        new = np.flatnonzero(new_size)
        ranked = new[np.lexsort((-problem.net(score)[new] / new_size[new], -shares[new]))]
        free = problem.caches.free & (new_size == 0)
        free[ranked[first_fit(new_size[ranked], self.limit)]] = True
        return problem.varied(free=free, budget=None)

    def extend(self, problem: Problem, program: Program, held: Ints, unit: float) -> None:
        from cachenet.solvers.core.highs import Limits

        new_size = self._new_size(problem)
        new = np.flatnonzero(new_size)
        program.add_limits(Limits(0 * new, held[new], new_size[new], np.array([self.limit * (1 + FIT_TOLERANCE)])))


def typical_density(problem: Problem, score: Floats) -> float:
    return float(np.abs(score).sum() / max(problem.caches.size.sum(), 1e-300)) or 1.0


def first_fit(size: Floats, room: float) -> Ints:
    """The positions taken by going down the list and taking whatever still fits."""
    taken, waiting, room = [np.empty(0, np.int64)], np.arange(len(size)), room * (1 + FIT_TOLERANCE)
    while len(waiting := waiting[size[waiting] <= room]):
        total = np.cumsum(size[waiting])
        count = np.searchsorted(total, room, side="right")
        taken.append(waiting[:count])
        waiting, room = waiting[count:], room - total[count - 1]
    return np.concatenate(taken)
