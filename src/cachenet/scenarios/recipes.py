"""How `generate` draws a scenario, and each paper's way of doing so."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from cachenet.errors import InputError, check_choice, check_count, check_number, near_match, quote
from cachenet.model.candidates import MOST_PATHS

Span = float | str | tuple[float, float]  # one number, or the ends of a uniform range as a pair or "low:high"


@dataclass(frozen=True, kw_only=True)
class Recipe:
    nodes: int | None = None  # of a synthetic graph
    items: int = 1000
    rows: int | None = None  # None: every requester asks for every item, at a rate that follows its popularity
    requesters: int | None = None  # None: every node
    cache: Span = 20
    zipf: float = 0.8
    cover: bool = False  # each item is requested once before draws fill the remaining rows
    local: bool = True  # rows that ask at their item's own server are kept
    rate: Span = 1.0
    rate_zipf: float = 0.0  # the n-th row's rate is divided by n to this power
    size: Span = 1.0
    servers: int = 1
    link_cost: Span | None = None  # or what to take from the topology: hops, distance, delay or an attribute
    bandwidth: Span | None = None  # or "kelly"
    looseness: float | None = None  # bandwidths are this many times the flows of random caching and routing
    service_rate: Span | None = None
    fewest_hops: bool = False
    paths: int = 1  # written for each row; 0 leaves the cheapest to be found on loading
    stretch: float = 4.0  # a row's paths are at most this many times as long as its first

    def __post_init__(self) -> None:
        for name in ("items", "servers"):
            check_count(name, getattr(self, name), 1, 50_000_000)
        if self.rows is not None:
            check_count("rows", self.rows, 0, 100_000_000)
        if self.requesters is not None:
            check_count("requesters", self.requesters)
        check_count("paths", self.paths, 0, MOST_PATHS)
        check_number("stretch", self.stretch, 1)
        check_number("zipf", self.zipf, 0, 20)
        check_number("rate_zipf", self.rate_zipf, 0, 20)
        if self.looseness is not None:
            check_number("looseness", self.looseness, above=True)
            if self.bandwidth is not None:
                raise InputError("bandwidth and looseness both set the links' bandwidths; give one of them")


SMALL_TOPOLOGIES = ("cycle", "lollipop", "geant", "abilene")

_LARGE = {"items": 300, "rows": 1000, "requesters": 20, "cache": 3, "zipf": 1.2, "cover": True, "fewest_hops": True}
_SMALL = {"items": 10, "rows": 100, "requesters": 10, "cache": 2}

# Each paper's settings, and those that differ on its small topologies.
PAPERS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "adaptive": (_LARGE | {"link_cost": (1, 100)}, _SMALL),
    "fair": (_LARGE | {"link_cost": (1, 5), "zipf": 1.1}, _SMALL),
    "kelly": (
        _LARGE | {"link_cost": 1, "requesters": 4, "cover": False, "bandwidth": "kelly"},
        _SMALL | {"requesters": 4},
    ),
    "counting": (
        _LARGE | {"items": 1000, "rows": 5000, "requesters": 4, "cache": 50}
        | {"link_cost": 1, "rate": (1, 2), "bandwidth": 200},
        {},
    ),
    "routing": (
        {"items": 1000, "rows": 5000, "requesters": 10, "cache": (10, 20), "link_cost": (1, 100)}
        | {"zipf": 0, "rate_zipf": 1.2, "local": False, "paths": 5, "looseness": 1},
        {"requesters": 4},
    ),
}  # fmt: skip


def make_recipe(topology: str, paper: str | None, settings: dict[str, Any]) -> Recipe:
    known = [field.name for field in fields(Recipe)]
    for key in settings:
        if key not in known:
            raise InputError(f"generate has no setting {quote(key)}{near_match(key, known)}")
    if paper is None:
        return Recipe(**settings)
    check_choice("paper", paper, PAPERS)
    usual, small = PAPERS[paper]
    is_small = topology.casefold().rpartition("/")[2] in SMALL_TOPOLOGIES
    # Either way of setting bandwidths replaces the paper's.
    if settings.keys() & {"bandwidth", "looseness"}:
        settings = {"bandwidth": None, "looseness": None} | settings
    return Recipe(**usual | (small if is_small else {}) | settings)


def span_of(name: str, span: Any) -> tuple[float, float]:
    """The two ends of a span."""
    try:
        ends = [float(end) for end in (span.split(":") if isinstance(span, str) else span)]
    except TypeError:
        ends = [span]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2):
        raise InputError(f"{name} must be a number or a range LOW:HIGH, not {quote(span)}")
    check_number(name, ends[0])
    check_number(f"the upper end of {name}", ends[-1], ends[0])
    return float(ends[0]), float(ends[-1])
