"""What `generate` takes, and each paper's way of drawing a scenario."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from cachenet.errors import InputError, check_choice, check_number, quote
from cachenet.io.files import PathLike
from cachenet.model.candidates import MOST_PATHS
from cachenet.parameters import Parameter, check_names, parameters_of
from cachenet.units import quantity, split_unit

Span = float | str | tuple[float, float]  # one number, or the ends of a uniform range as a pair or "low:high"
Paper = Literal["adaptive", "fair", "kelly", "counting", "routing"]

MOST_ROWS = 100_000_000
DRIFTING = {"items": 5000, "cache": 50}  # a real log has some tens of requests for each item
STEADY_ONLY = ("rows", "cover", "rate", "rate_zipf")


def _span(text: str) -> Parameter:
    return Parameter(text, metavar="X|LOW:HIGH")


@dataclass(frozen=True)
class Recipe:
    """The arguments of `generate`. Those declared with a `Parameter` are also its flags and its keys in a sweep."""

    topology: PathLike
    _: KW_ONLY
    paper: Annotated[Paper | None, Parameter("Start from the settings of a paper's evaluation.")] = None
    seed: Annotated[int, Parameter("One seed gives one result.")] = 0
    nodes: Annotated[int | None, Parameter("The size of a family's graph.", least=4, most=1_000_000)] = None
    items: Annotated[int, Parameter("The size of the catalog.", least=1, most=50_000_000)] = 1000
    rows: Annotated[
        int | None, Parameter("Draw this many demand rows. Default: all nodes and items.", most=MOST_ROWS)
    ] = None
    requesters: Annotated[int | None, Parameter("How many nodes make requests. Default: all.", least=1)] = None
    zipf: Annotated[float, Parameter("The exponent of item popularity; 0 is uniform.", most=20)] = 0.8
    cover: Annotated[bool, Parameter("Request each item once before drawing.")] = False
    local: Annotated[bool, Parameter("Keep rows that ask at their item's own server.")] = True
    cache: Annotated[Span, _span("Cache sizes, such as 10, or 2GB if items' sizes have a unit.")] = 20
    rate: Annotated[Span, _span("Request rates.")] = 1.0
    rate_zipf: Annotated[float, Parameter("Divide the n-th row's rate by n to this power.", most=20)] = 0.0
    size: Annotated[Span, _span("Item sizes, such as 1:10 or 1MB:50MB.")] = 1.0
    servers: Annotated[int, Parameter("Servers of each item.", least=1, most=50_000_000)] = 1
    link_cost: Annotated[Span | None, _span("Link costs, or hops, distance, delay or an attribute.")] = None
    bandwidth: Annotated[Span | None, _span("Link bandwidths, or kelly for that paper's slow and fast links.")] = None
    looseness: Annotated[
        float | None,
        Parameter("Set bandwidths to this many times the flows of random caching and routing.", above=True),
    ] = None
    service_rate: Annotated[Span | None, _span("Service rates of nodes.")] = None
    fewest_hops: Annotated[bool, Parameter("Follow the path with the fewest hops, and not the cheapest.")] = False
    paths: Annotated[int, Parameter("The most paths written for a row; 0 writes none.", most=MOST_PATHS)] = 1
    stretch: Annotated[float, Parameter("A row's paths are at most this many times as long as its first.", least=1)] = (
        4.0
    )
    drift: Annotated[
        float | str | None,
        Parameter(
            "Also draw a trace of this length, such as 21d, in which items are born, peak and fade. The demand is then "
            f"its mean rates, and the defaults are {DRIFTING['items']} items and caches of {DRIFTING['cache']}.",
            above=True,
            metavar="TIME",
        ),
    ] = None
    requests: Annotated[int, Parameter("How many requests that trace has.", least=1, most=50_000_000)] = 200_000
    out: PathLike | None = None
    format: Literal["csv", "parquet"] = "csv"
    overwrite: bool = False

    def __post_init__(self) -> None:
        for name, parameter in parameters_of(Recipe).items():
            value = getattr(self, name)
            is_span = tuple in parameter.kinds  # checked as it is drawn, since some take words too
            if not is_span and not (bool in parameter.kinds and value in (0, 1)):
                parameter.check(name, value)
        if self.looseness is not None and self.bandwidth is not None:
            raise InputError("bandwidth and looseness both set the links' bandwidths; give one of them")
        span_of("size", self.size)
        if has_unit(self.size) != has_unit(self.cache) and span_of("cache", self.cache)[1]:
            raise InputError("give both size and cache with a unit, as in 1MB:50MB and 2GB, or neither")

    @property
    def duration(self) -> float:
        """Of the trace, in seconds."""
        seconds = quantity(self.drift, "duration", "drift")
        if not 1 <= seconds <= 1e10:
            raise InputError(f"drift must be from a second to 300 years, such as 21d, not {quote(self.drift)}")
        return seconds


SMALL_TOPOLOGIES = ("cycle", "lollipop", "geant", "abilene")

_LARGE = {"items": 300, "rows": 1000, "requesters": 20, "cache": 3, "zipf": 1.2, "cover": True, "fewest_hops": True}
_LARGEST = {"items": 1000, "rows": 5000}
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
        _LARGE | _LARGEST | {"requesters": 4, "cache": 50, "link_cost": 1, "rate": (1, 2), "bandwidth": 200},
        {},
    ),
    "routing": (
        _LARGEST
        | {"requesters": 10, "cache": (10, 20), "link_cost": (1, 100), "zipf": 0, "rate_zipf": 1.2}
        | {"local": False, "paths": 5, "looseness": 1},
        {"requesters": 4},
    ),
}


def make_recipe(topology: PathLike, paper: str | None, settings: dict[str, Any]) -> Recipe:
    """The user's settings, over the paper's, over the defaults."""
    check_names(Recipe, settings, "generate", "setting")
    presets: dict[str, Any] = {}
    if settings.get("drift") is not None:
        for name in filter(settings.__contains__, STEADY_ONLY):
            raise InputError(f"{name} shapes steady demand, but with drift the demand comes from the requests")
        presets = DRIFTING | {"paths": int(paper is not None or bool(settings.get("fewest_hops")))}
    elif "requests" in settings:
        raise InputError("requests counts those of a trace; give its length too, as in drift 21d")
    if paper is not None:
        check_choice("paper", paper, PAPERS)
        usual, small = PAPERS[paper]
        is_small = os.fspath(topology).casefold().rpartition("/")[2] in SMALL_TOPOLOGIES
        presets |= usual | (small if is_small else {}) | {"paper": paper}
        if settings.keys() & {"bandwidth", "looseness"}:  # either way of setting bandwidths replaces the paper's
            presets |= {"bandwidth": None, "looseness": None}
    return Recipe(topology, **presets | settings)


def has_unit(span: Any) -> bool:
    ends = span.split(":") if isinstance(span, str) else []
    return any(parts and parts[1] for parts in map(split_unit, ends))


def span_of(name: str, span: Any) -> tuple[float, float]:
    """The two ends of a span."""
    if name in ("size", "cache") and has_unit(span):
        span = [round(quantity(end, "size", name)) for end in span.split(":")]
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
