"""A run: what one simulation measured."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, repr=False, kw_only=True)
class Run:
    """What one policy did. Every figure but the trajectory counts from the end of the warm-up.

    - `policy`, `options`, `seed`, `time`, `warmup`, `objective`: what was run. `label` names it in tables.
    - `requests`, `cache_hits` (by node), `server_hits`: counts. Each request is in one of the last two.
    - `gain`: the cost saved per unit time, on the requests made. `cost` is what was paid, `mean_cost` per request.
    - `expected_gain`: the gain that the caches' contents promise at the current rates, averaged over time.
      A trace has no rates, so its runs lack this, in the trajectory too, and `utility`.
    - `hit_ratio`, `size_hit_ratio`: the share of requests, and of traffic, that a cache served.
    - `best_hit_ratio`: on a trace, the most that caches of unlimited size could reach from the same start.
    - `link_load`: `source`, `target`, `load`, `ci95` and `before` (with no caches), in size per unit time.
    - `control_messages`, `control_hops`, `fetches`, `fetch_cost` (per unit time): overhead that `gain` leaves out.
    - `utility`, `long_run_utility`: under `Fair`, the mean utility of the contents, and the utility of the mean gains.
    - `intervals`: the 95% half-width of each measure, under its name.
    - `trajectory`: lists of `time`, `gain`, `average_gain`, `expected_gain` and `hit_ratio`, from the start.

    With queues:

    - `value`, `ci95`: the objective as measured, and its half-width. None unless the network is `stable`.
    - `formula`: the objective as computed for a plan. `formula_is_exact` tells whether theory says that they agree.
    - `delay`: the `mean`, `p50`, `p90`, `p99` and `p999` of the time from request to response.
    - `queue_sizes`: `source` and `target`, or `node`, with the mean `size` and its `ci95`.
    - `discipline`, `service_rates`, `events`: how the queues served, and how many arrivals and departures they saw.
    """

    policy: str
    requests: int
    cache_hits: dict[str, int]
    server_hits: int
    gain: float
    options: dict[str, Any] = field(default_factory=dict)
    label: str = ""
    seed: int | None = None
    time: float | None = None
    warmup: float | None = None
    objective: dict[str, Any] | None = None
    scenario: dict[str, str] | None = None  # its fingerprint
    expected_gain: float | None = None
    cost: float | None = None
    mean_cost: float | None = None
    hit_ratio: float | None = None
    size_hit_ratio: float | None = None
    best_hit_ratio: float | None = None
    control_messages: int = 0
    control_hops: int = 0
    fetches: int = 0
    fetch_cost: float = 0.0
    utility: float | None = None
    long_run_utility: float | None = None
    value: float | None = None
    ci95: float | None = None
    formula: float | None = None
    formula_is_exact: bool | None = None
    stable: bool | None = None
    discipline: str | None = None
    service_rates: str | None = None
    events: int | None = None
    delay: dict[str, float] | None = None
    intervals: dict[str, Any] = field(default_factory=dict)
    link_load: list[dict[str, Any]] = field(default_factory=list)
    queue_sizes: list[dict[str, Any]] = field(default_factory=list)
    trajectory: dict[str, list[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.label:
            object.__setattr__(self, "label", self.policy)

    @property
    def saving(self) -> float | None:
        """The share of link cost saved, net of fetches, against the same requests with no caches."""
        if self.cost is None or self.gain + self.cost <= 0:
            return None
        return (self.gain - self.fetch_cost) / (self.gain + self.cost)

    def __repr__(self) -> str:
        figures = {"gain": self.gain, "hit ratio": self.hit_ratio, "utility": self.utility, "value": self.value}
        parts = [f"{name} {figure:.6g}" for name, figure in figures.items() if figure is not None]
        parts += ["NOT STABLE"] if self.stable is False else []
        return f"<Run of {self.label}: {self.requests:,} requests, {', '.join(parts)}>"
