"""How an objective describes itself. Methods, simulations, reports and commands read this, and never its name."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from cachenet.arrays import Floats, Ints
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.model.tariff import Tariff
from cachenet.parameters import check_values

if TYPE_CHECKING:
    from cachenet.objectives.base import Costs


class Limit(NamedTuple):
    """The words for a limit that a plan can break."""

    state: str  # of a plan that breaks it
    feat: str  # what a plan does that meets it, where empty caches do not


class Queueing(NamedTuple):
    """The queues through which a simulation moves responses, and what it measures of them."""

    kind: str
    queues_at: str
    metric: str
    servers: int = 1
    moment: int = 1
    merge: str | None = None  # a station has one queue, or else one for each "request" or "item"
    min_rate: float = 0.0


class Parties(NamedTuple):
    """Who gains, and the total utility of their gains."""

    of_row: Ints
    number: int
    utility: Callable[[Floats], float]


class Margins(NamedTuple):
    """What one more response costs, in terms that a queue or a requester can measure by itself.

    With a `slope`, each unit of size costs `slope(load) / capacity ** capacity_power` at each queue. Without, it pays
    the tariff. A request type values the cost that it is saved per unit time, plus `shift`, by an alpha-fair utility.
    """

    slope: Callable[[Floats], Floats] | None = None
    capacity_power: int = 1
    alpha: float = 0.0
    shift: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Objective:
    """An objective's declared parameters and its traits. A subclass needs only a `name` and `bind`."""

    name: ClassVar[str]
    value_name: ClassVar[str] = "Value"
    is_utility: ClassVar[bool] = False  # its value is maximised, and has no natural zero
    is_link_cost: ClassVar[bool] = False  # its value is what responses pay on links
    is_submodular: ClassVar[bool] = False  # each copy gains less, the more are held
    sets_rates: ClassVar[bool] = False  # its costs are `CountingCosts`
    chooses_routes: ClassVar[bool] = False  # its costs are `RoutingCosts`
    can_be_unstable: ClassVar[bool] = False  # its costs are `QueueCosts`
    limit: ClassVar[Limit | None] = None
    # The field of a `Run` that measures it; None refuses a simulation. Without `queueing`, "value" is the mean over
    # time of the objective's value of the caches' contents.
    measure: ClassVar[Literal["gain", "cost", "utility", "value"] | None] = None
    caveat: ClassVar[str] = ""  # for a page that sets its plans beside its runs
    figures: ClassVar[tuple[str, ...]] = ()  # those of `cachenet.figures` that only some objectives have

    def __post_init__(self) -> None:
        check_values(type(self), vars(self))

    def prepare(self, scenario: Scenario) -> Scenario:
        """The scenario that solving works on."""
        return scenario

    def bind(self, scenario: Scenario) -> Costs:
        """Apply the objective to a scenario, or refuse the pair."""
        raise NotImplementedError

    @property
    def holds_shares(self) -> bool:
        """Whether a plan may hold an item for a part of the time."""
        return False

    @property
    def tariff(self) -> Tariff:
        """What a response pays on a link."""
        return self if isinstance(self, Tariff) else Tariff()

    @property
    def queueing(self) -> Queueing | None:
        return None

    @property
    def margins(self) -> Margins | None:
        """None if a marginal cost takes more than local measurements."""
        return Margins() if self.is_link_cost else None

    def parties(self, scenario: Scenario) -> Parties | None:
        """For an objective that a run measures as a utility."""
        return None

    def summary(self, plan: Plan) -> list[str]:
        """The lines that it adds to a plan's summary."""
        return []

    def remarks(self, plan: Plan) -> list[str]:
        """The sentences that it adds to a plan's proof."""
        return []

    def is_proven_optimal(self, plan: Plan) -> bool:
        return plan.gap is not None and plan.gap < 1e-6

    def sweep_measures(self, plan: Plan) -> dict[str, float | None]:
        """What a sweep records of a plan, besides its figures and details."""
        return {}

    def record(self) -> dict[str, Any]:
        """The name and parameters, as a plan keeps them."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"name": self.name} | {key: plain(value) for key, value in values.items() if value is not None}


def plain(value: Any) -> Any:
    """A parameter as JSON can hold it. Of a Python function, only the name is kept."""
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return f"python:{getattr(value, '__name__', type(value).__name__)}"


def names_function(value: Any) -> bool:
    """Whether a recorded parameter is what `plain` leaves of a Python function."""
    return isinstance(value, str) and value.startswith("python:")
