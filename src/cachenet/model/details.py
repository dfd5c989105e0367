"""The further figures of a plan, as types. Which of them a plan has depends on its objective and method."""

from __future__ import annotations

from typing import Any, TypedDict


class PartyGain(TypedDict):
    party: str
    gain: float
    most: float


class QueueLoad(TypedDict):
    queue: str
    load: float
    load_before: float


class Changes(TypedDict):
    """How a plan differs from the previous one. Values and bounds named `priced` count the new copies' fills."""

    horizon: float
    max_change: float | None
    added: dict[str, list[str]]  # by node
    dropped: dict[str, list[str]]
    added_size: float
    dropped_size: float  # without items that have left the catalog
    unchanged: int
    fill_cost: float | None  # per unit time, over the horizon
    priced_value: float | None
    priced_bound: float | None
    priced_gap: float | None


class StorageFigures(TypedDict):
    """The terms on which the caches were sized. Values and bounds named `total` count the storage at its price."""

    budget: float | None
    price: float | None
    step: float | None
    max_sites: int | None
    spent: float  # each cache times its node's storage price
    storage_cost: float | None
    total_value: float | None
    total_bound: float | None
    total_gap: float | None


class PlanDetails(TypedDict, total=False):
    cache_worth: dict[str, float]  # by node, of one more unit of size
    kept: int
    verdict: str  # why the plan is not feasible
    proven_infeasible: bool
    changes: Changes
    storage: StorageFigures
    # fair
    total_gain: float
    efficient_gain: float
    price_of_fairness: float
    parties: int
    parties_without_gain: int
    parties_that_cannot_gain: int
    jain_index: float
    worst_off: list[PartyGain]
    equivalent_gain: float
    equivalent_bound: float
    equivalent_gap: float
    utility_exponent: int
    # queue and counting
    busiest_queues: list[QueueLoad]
    unstable_queues: int
    queues: int
    active_queues: int
    # routing; each link has a source, a target and its figures
    gain: float
    mean_overflow: float | None
    max_overflow: float | None
    link_use: list[dict[str, Any]]
    link_worth: list[dict[str, Any]]
    bottlenecks: list[dict[str, Any]]
    history: dict[str, list[float | None]]
