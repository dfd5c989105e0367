"""Whether demand is changing, as each requester can tell from the gaps between its own requests for an item.

Under steady demand, the last few gaps say nothing about the next that their long-run mean does not. The slope of the
regression of one on the other is then 0, and it nears 1 as rates move. Gaps are counted in the requester's requests,
so that a daily rhythm is no change. Caches cannot affect them, so their own swings are never taken for one either.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cachenet.kernels import step

RECENT, LONG_RUN = 8, 256  # gaps

# By path. The means are of the logarithms of gaps, whose variance does not depend on the rate.
GAPS = np.dtype(
    [("last", "f8"), ("count", "f8"), ("recent", "f8"), ("long_run", "f8"), ("last_time", "f8"), ("in_time", "f8")]
)


@step
def note_request(gaps: Any, number: float, now: float) -> tuple[float, float]:
    """Take in the requester's request of this number. Return its terms of the regression's covariance and variance."""
    gaps.in_time += (now - gaps.last_time - gaps.in_time) / min(gaps.count + 1, LONG_RUN)
    covariance = variance = 0.0
    if gaps.count:
        gap, lead = math.log(number - gaps.last), gaps.recent - gaps.long_run
        covariance, variance = lead * (gap - gaps.long_run), lead * lead
        gaps.recent += (gap - gaps.recent) / min(gaps.count, RECENT)
        gaps.long_run += (gap - gaps.long_run) / min(gaps.count, LONG_RUN)
    gaps.last, gaps.last_time = number, now
    gaps.count += 1
    return covariance, variance
