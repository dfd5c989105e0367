"""The table of replications."""

from __future__ import annotations

from typing import Any

from cachenet.errors import InputError, check_choice
from cachenet.simulation.replication.base import Replication
from cachenet.simulation.replication.betweenness import Betweenness
from cachenet.simulation.replication.down import Down
from cachenet.simulation.replication.edge import Edge
from cachenet.simulation.replication.everywhere import Everywhere
from cachenet.simulation.replication.hashing import Hashing
from cachenet.simulation.replication.nearest import Nearest
from cachenet.simulation.replication.probcache import ProbCache

REPLICATIONS: dict[str, type[Replication]] = {
    "everywhere": Everywhere,
    "down": Down,
    "probability": Replication,
    "edge": Edge,
    "betweenness": Betweenness,
    "probcache": ProbCache,
    "hash": Hashing,
    "nearest": Nearest,
}


def replication_options(replication: str | None, probability: float | None) -> dict[str, Any]:
    """The two options as a run records them. Either can imply the other."""
    if replication is None:
        replication = "everywhere" if probability is None else "probability"
    check_choice("replication", replication, REPLICATIONS)
    if replication == "probability":
        return {"replication": replication, "probability": 0.5 if probability is None else float(probability)}
    if probability is not None:
        raise InputError(f"a probability goes with the replication 'probability', not with {replication!r}")
    return {"replication": replication}
