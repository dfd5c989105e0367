"""The loop of every default method: relax for a bound, round for a plan, and repeat until the two meet."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from cachenet.arrays import Floats
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.problem import Problem

ROUNDING_ALLOWANCE = 1e-11  # of the sums in a bound, so that floating-point error cannot make it false


class Advancing(Protocol):
    """A relaxation, as the loop sees it."""

    rounds: int

    def advance(self) -> None: ...


class PrimalDual(ABC):
    """A relaxation, solved by preconditioned primal-dual steps (Chambolle and Pock)."""

    problem: Problem
    point: Any  # a named tuple of arrays, with the fields of `projection.Iterate` among them
    rounds = 0

    @abstractmethod
    def advance(self) -> None:
        """Take a round of steps, and raise the bound if they allow it."""

    @abstractmethod
    def step_with_bonus(self, point: Any, bonus: Callable[[], Floats]) -> None:
        """Move `point` on, with `bonus()` added to the slots' scores at each step."""

    def slot_cost(self) -> Floats:
        """By slot: the score at which it just earns its room and its holding price."""
        caches = self.problem.caches
        return np.repeat(self.point.shadow_price, np.diff(caches.node_start)) * caches.size + caches.holding_price

    def sharpened(self, stages: int, control: Control) -> Any:
        """A point whose shares are nearly whole, and that is nearly as good.

        The relaxation has many optima, and the steps settle in their midst, which rounds badly. Further steps on a
        copy reward large shares more and more, and so slide to a corner while the multipliers adapt.
        """
        point, slot_cost = self.point._make(part.copy() for part in self.point), self.slot_cost()
        offset, weight = control.rng.uniform(-0.6, -0.4, len(slot_cost)), np.empty(len(slot_cost))
        for strength in np.linspace(0, 1, stages + 1)[1:] ** 2:
            if control.halt:
                break
            np.multiply(strength, slot_cost, out=weight)
            self.step_with_bonus(point, lambda: weight * (point.shares + offset))
        return point


class Driver(ABC):
    """The best plan so far, and what is proven about all plans."""

    relaxation: Advancing
    first_attempt: int  # the round after which the relaxation is first rounded; each later wait is twice as long
    most_rounds: int
    least_gap: float  # the bound's allowances keep a gap from reaching 0

    def __init__(self, problem: Problem, control: Control) -> None:
        self.problem, self.control = problem, control
        self.wanted_gap = max(control.gap, self.least_gap)
        self.attempts, self.next_attempt = 0, self.first_attempt

    @abstractmethod
    def is_due(self) -> bool:
        """Whether to make an attempt after this round."""

    @abstractmethod
    def attempt(self) -> None:
        """Turn the relaxation into a plan, and keep it if it is the best so far."""

    @abstractmethod
    def gap(self) -> float:
        """The best plan's proven gap, which is infinite while there is no plan."""

    @abstractmethod
    def shortfall(self) -> tuple[float, float]:
        """How far the best plan is from feasible, and from the bound."""

    @abstractmethod
    def patience(self) -> int:
        """How many attempts in a row may bring next to nothing."""

    def alternate(self) -> str:
        """Raise the bound and improve the plan in turn. Return why that ended."""
        idle, last = 0, (math.inf, math.inf)
        while True:
            self.relaxation.advance()
            rounds, halt = self.relaxation.rounds, self.control.halt
            if self.is_due() or (halt and not self.attempts):
                self.attempt()
                self.attempts, self.next_attempt = self.attempts + 1, max(2 * rounds, self.first_attempt + 1)
                now = self.shortfall()
                idle, last = 0 if now[0] < 0.98 * last[0] or now[1] < 0.85 * last[1] else idle + 1, now
            gap = self.gap()
            self.control.tell(f"Round {rounds}" + (f", gap {gap:.3%}" if gap < math.inf else ""))
            if gap <= self.wanted_gap:
                return "gap"
            if halt or idle >= self.patience() or rounds >= self.most_rounds:
                return self.control.halt or "stalled"
