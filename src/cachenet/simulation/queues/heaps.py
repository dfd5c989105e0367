"""The two priority queues of the packet engine: its calendar of events, and the packets that share one server."""

from __future__ import annotations

from typing import Any

import numpy as np

from cachenet.kernels import step

EVENT = np.dtype([("time", "f8"), ("subject", "i8")])
NONE = -1


@step
def schedule(calendar: Any, state: Any, time: float, subject: int) -> None:
    place = state.pending
    state.pending += 1
    while place and calendar[(place - 1) >> 1].time > time:
        parent = (place - 1) >> 1
        calendar[place].time, calendar[place].subject = calendar[parent].time, calendar[parent].subject
        place = parent
    calendar[place].time, calendar[place].subject = time, subject


@step
def drop_earliest(calendar: Any, state: Any) -> None:
    state.pending -= 1
    end, place = state.pending, 0
    time, subject = calendar[end].time, calendar[end].subject
    while 2 * place + 1 < end:
        child = 2 * place + 1
        child += calendar[child + 1].time < calendar[child].time  # at worst the entry that is being moved
        if calendar[child].time >= time:
            break
        calendar[place].time, calendar[place].subject = calendar[child].time, calendar[child].subject
        place = child
    calendar[place].time, calendar[place].subject = time, subject


@step
def meld(packets: Any, first: int, second: int) -> int:
    """Join two skew heaps ordered by `finish`, whose children are `next` and `other`. Return the top."""
    top = last = NONE
    while first != NONE or second != NONE:
        if first == NONE or (second != NONE and packets[second].finish < packets[first].finish):
            first, second = second, first
        if last == NONE:
            top = first
        else:
            packets[last].next = first
        if second == NONE:
            break
        last, first = first, packets[first].other
        packets[last].other = packets[last].next
    return top
