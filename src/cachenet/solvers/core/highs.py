"""A thin layer over HiGHS that takes arrays, checks every status, and holds limits on whole columns exactly."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from cachenet.arrays import Floats, Ints, offsets, totals
from cachenet.model.placement import FIT_TOLERANCE
from cachenet.solvers.core.control import Control

STOPS = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, Status.kInterrupt)  # after which results hold
COARSE_BITS = 16  # of a limit that HiGHS first sees, so that a breach is well above its tolerances
BASE, DIGITS = 2**10, 5  # of a limit that is stated in full


class Limits(NamedTuple):
    """For each row, the sum of weight x column is at most its limit. No column is negative."""

    row: Ints
    column: Ints
    weight: Floats
    limit: Floats  # by row

    def in_bits(self, bits: int) -> Limits:
        """Each row scaled by a power of 2, so that its largest number has this many bits before the point."""
        largest = np.abs(self.limit)
        np.maximum.at(largest, self.row, np.abs(self.weight))
        shift = bits - np.frexp(largest)[1]
        return self._replace(weight=np.ldexp(self.weight, shift[self.row]), limit=np.ldexp(self.limit, shift))

    def coarse(self) -> Limits:
        """With the weights rounded down, which rules out nothing that fits. Near ties mislead HiGHS's presolve."""
        scaled = self.in_bits(COARSE_BITS)
        return scaled._replace(weight=np.where(scaled.weight > 0, np.floor(scaled.weight), scaled.weight))

    def broken(self, values: Floats) -> Ints:
        terms, count = self.weight * np.rint(values[self.column]), len(self.limit)
        noise = FIT_TOLERANCE / 8 * totals(self.row, np.abs(terms), count)
        return np.flatnonzero(totals(self.row, terms, count) > self.limit + noise)


class Program:
    """A linear or mixed-integer program to minimise. It can grow between solves.

    Once HiGHS has refused a part of it, the program finds nothing and proves nothing, and a warning says so.
    """

    def __init__(self, control: Control, **options: Any) -> None:
        self.control = control
        self.highs: Any = highspy.Highs()
        self._status, self._bound, self._has_failed = Status.kNotset, -np.inf, False
        self._limits: list[Callable[[Floats], Limits]] = []
        self._stated: set[bytes] = set()
        self._guess: tuple[Ints, Floats] | None = None
        # One thread, so that a seed gives one plan.
        self.set(output_flag=False, threads=1, **options)
        self.highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(control.halt is not None))

    def call(self, name: str, *arguments: Any) -> None:
        if not self._has_failed and getattr(self.highs, name)(*arguments) == highspy.HighsStatus.kError:
            self._fail(name)

    def _fail(self, name: str) -> None:
        self._status, self._has_failed = Status.kNotset, True
        message = f"HiGHS failed in {name}. The bound still holds, but the plan and its gap may be worse than usual."
        warnings.warn(message, RuntimeWarning, stacklevel=3)

    def set(self, **options: Any) -> None:
        for key, value in options.items():
            self.call("setOptionValue", key, value)

    def add_columns(self, cost: Floats, lower: Floats | float, upper: Floats | float, *, whole: bool = False) -> Ints:
        count, first = len(cost), self.highs.getNumCol()
        none = np.empty(0, np.int32)
        self.call("addCols", count, cost, _filled(lower, count), _filled(upper, count), 0, none, none, np.empty(0))
        columns = np.arange(first, first + count, dtype=np.int32)
        if whole:
            self.make_whole(columns)
        return columns

    def make_whole(self, columns: Ints) -> None:
        self.call("changeColsIntegrality", len(columns), columns, np.ones(len(columns), np.uint8))

    def fix(self, columns: Ints, values: Floats) -> None:
        self.call("changeColsBounds", len(columns), columns, values, values)

    def suggest(self, columns: Ints, values: Floats) -> None:
        """Start each search from these values."""
        self._guess = columns, values

    def add_rows(
        self, count: int, lower: Floats | float, upper: Floats | float, *terms: tuple[Ints, Ints, Floats | float]
    ) -> Ints:
        """Add `count` rows. Each term is (rows counted from 0, columns, coefficients); no cell may come twice."""
        row = np.concatenate([term[0] for term in terms])
        order, first = np.argsort(row, kind="stable"), self.highs.getNumRow()
        column = np.concatenate([term[1] for term in terms])[order].astype(np.int32)
        value = np.concatenate([_filled(term[2], len(term[0])) for term in terms])[order]
        start = offsets(np.bincount(row, minlength=count))[:-1].astype(np.int32)
        self.call("addRows", count, _filled(lower, count), _filled(upper, count), len(row), start, column, value)
        return np.arange(first, first + count, dtype=np.int32)

    def add_limits(self, limits: Limits, *, whole: bool = True) -> None:
        """Add rows that `whole` columns keep to the last byte, which HiGHS alone could not tell from its tolerance."""
        row, column, weight, limit = limits.coarse() if whole else limits.in_bits(COARSE_BITS)
        if whole:
            self.enforce(lambda _: limits)
        self.add_rows(len(limit), -np.inf, limit, (row, column, weight))

    def enforce(self, limits: Callable[[Floats], Limits]) -> None:
        """Check each solution against `limits(values)`. A row that it breaks is stated in full, and HiGHS goes on."""
        self._limits.append(limits)

    def _state_in_full(self, limits: Limits, row: int) -> bool:
        """Write a row as a long addition: a row for each digit, and whole carries. False if that was done before."""
        rows, column, weight, limit = limits.in_bits(DIGITS * (BASE.bit_length() - 1))
        column, numbers = column[rows == row], np.floor(np.append(weight[rows == row], limit[row]))
        if (key := column.tobytes() + numbers.tobytes()) in self._stated:
            return False
        self._stated.add(key)
        place = np.arange(DIGITS)
        digits = np.sign(numbers) * (np.abs(numbers) // float(BASE) ** place[:, np.newaxis] % BASE)
        carry = self.add_columns(np.zeros(DIGITS - 1), -np.inf, np.inf, whole=True)
        terms = (np.repeat(place, len(column)), np.tile(column, DIGITS), digits[:, :-1].ravel())
        self.add_rows(DIGITS, -np.inf, digits[:, -1], terms, (place[1:], carry, 1.0), (place[:-1], carry, -BASE))
        return True

    def solve(self) -> Floats | None:
        """The best feasible values found within the time limit, if any."""
        while (values := self._run()) is not None:
            found = [limits(values) for limits in self._limits]
            are_new = [self._state_in_full(limits, row) for limits in found for row in limits.broken(values)]
            if not are_new:
                return values
            if not any(are_new) or self.control.halt:
                break
        return None

    def _run(self) -> Floats | None:
        # A warm start can run into numerical trouble that a fresh one avoids.
        for is_fresh in (False, True):
            if is_fresh:
                self.call("clearSolver")
            if self._guess is not None:
                self.call("setSolution", len(self._guess[0]), *self._guess)
            self.set(time_limit=self.highs.getRunTime() + self.control.seconds_left)
            if self._has_failed:
                return None
            is_error = _run_apart(self.highs) == highspy.HighsStatus.kError
            self._status = Status.kNotset if is_error else self.highs.getModelStatus()
            if self._status in STOPS or (self.is_infeasible and is_fresh):
                break
        if is_error:
            self._fail("run")
        self._bound = self.highs.getInfo().mip_dual_bound if self.highs.getInfo().mip_node_count >= 0 else -np.inf
        if is_error or self.highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        return np.array(self.highs.getSolution().col_value)

    @property
    def is_optimal(self) -> bool:
        return bool(self._status == Status.kOptimal)

    @property
    def is_infeasible(self) -> bool:
        return bool(self._status == Status.kInfeasible)

    @property
    def integer_bound(self) -> float:
        """What the last search over whole variables has proven, or minus infinity."""
        return float(self._bound) if self._status in STOPS else -np.inf


def _run_apart(highs: Any) -> Any:
    """HiGHS fixes the size of a calling thread's pool at its first run, and then refuses any other size.

    So ours runs on a new thread, where it neither meets the caller's pool nor leaves one behind.
    """

    def run() -> Any:
        try:
            return highs.run()
        finally:
            highs.resetThreadScheduler(False)  # Windows can deadlock if this is left to the thread's end

    with ThreadPoolExecutor(1, "cachenet-highs") as thread:
        return thread.submit(run).result()


def _filled(values: Floats | float, count: int) -> Floats:
    return np.full(count, values, np.float64)
