"""The declared settings of a run."""

from __future__ import annotations

from typing import Annotated, Literal

from cachenet.errors import check_number
from cachenet.parameters import Parameter
from cachenet.simulation.intervals import PARTS
from cachenet.units import quantity


def _time(help: str, *, above: bool = True) -> Parameter:
    return Parameter(help, above=above, metavar="TIME")


Time = Annotated[
    float | str | None,
    _time("When the run ends, as in 2000, 90s, 6h or 1d. Default: after a million requests or more."),
]
Warmup = Annotated[float | str | None, _time("The time not measured. Default: a fifth; of a trace, none.", above=False)]
ChangeEvery = Annotated[float | str | None, _time("Redraw each rate, from 0 to twice its own, at this interval.")]
TimeSlot = Annotated[float | str | None, _time("Requests come in time slots of this length, and not as Poisson's.")]
AllAtStart = Annotated[bool, Parameter("Also make each type of request once at time 0, in row order.")]
CostNoise = Annotated[float, Parameter("Messages report each link's cost off by up to this share, at random.", most=1)]
Queues = Annotated[bool, Parameter("Move responses through the objective's queues, as packets.")]
Discipline = Annotated[
    Literal["fifo", "sharing", "lifo"], Parameter("How queues serve: in order, all at once, or the newest first.")
]
Samples = Annotated[int, Parameter("About how many points the trajectory has.", PARTS, 1_000_000)]


def as_time(name: str, value: float | str | None, *, above: bool = True) -> float | None:
    """A time with a unit is in seconds."""
    if value is None:
        return None
    time = quantity(value, "duration", name) if isinstance(value, str) else value
    check_number(name, time, above=above)
    return time
