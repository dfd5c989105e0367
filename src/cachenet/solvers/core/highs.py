"""A thin layer over HiGHS that takes arrays."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from cachenet.arrays import Floats, Ints, offsets
from cachenet.solvers.core.control import Control


class Program:
    """A linear or mixed-integer program to minimise. It can grow between solves."""

    def __init__(self, control: Control, **options: Any) -> None:
        self.control = control
        self.highs: Any = highspy.Highs()
        # One thread, so that a seed gives one plan.
        self.set(output_flag=False, threads=1, **options)
        self.highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(control.halt is not None))

    def set(self, **options: Any) -> None:
        for key, value in options.items():
            self.highs.setOptionValue(key, value)

    def add_columns(self, cost: Floats, lower: Floats | float, upper: Floats | float, *, whole: bool = False) -> Ints:
        count, first = len(cost), self.highs.getNumCol()
        none = np.empty(0, np.int32)
        self.highs.addCols(count, cost, _filled(lower, count), _filled(upper, count), 0, none, none, np.empty(0))
        columns = np.arange(first, first + count, dtype=np.int32)
        if whole and count:
            self.highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
        return columns

    def add_rows(
        self, count: int, lower: Floats | float, upper: Floats | float, *terms: tuple[Ints, Ints, Floats | float]
    ) -> Ints:
        """Add `count` rows. Each term is (rows counted from 0, columns, coefficients); no cell may come twice."""
        row = np.concatenate([term[0] for term in terms])
        order, first = np.argsort(row, kind="stable"), self.highs.getNumRow()
        column = np.concatenate([term[1] for term in terms])[order].astype(np.int32)
        value = np.concatenate([_filled(term[2], len(term[0])) for term in terms])[order]
        start = offsets(np.bincount(row, minlength=count))[:-1].astype(np.int32)
        self.highs.addRows(count, _filled(lower, count), _filled(upper, count), len(row), start, column, value)
        return np.arange(first, first + count, dtype=np.int32)

    def solve(self) -> Floats | None:
        """The best feasible values found within the time limit, if any."""
        self.set(time_limit=self.highs.getRunTime() + self.control.seconds_left)
        self.highs.run()
        if self.highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        return np.array(self.highs.getSolution().col_value)

    @property
    def is_optimal(self) -> bool:
        return bool(self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    @property
    def is_infeasible(self) -> bool:
        return bool(self.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)

    @property
    def integer_bound(self) -> float:
        """What the search over whole variables has proven, or minus infinity."""
        info, status = self.highs.getInfo(), highspy.HighsModelStatus
        stops = (status.kOptimal, status.kTimeLimit, status.kSolutionLimit, status.kInterrupt)
        is_known = info.mip_node_count >= 0 and self.highs.getModelStatus() in stops
        return float(info.mip_dual_bound) if is_known else -np.inf


def _filled(values: Floats | float, count: int) -> Floats:
    return np.full(count, values, np.float64)
