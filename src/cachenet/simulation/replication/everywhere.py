"""Leave a copy in every cache that the response passes."""

from __future__ import annotations

from typing import Any

from cachenet.kernels import step
from cachenet.simulation.replication.base import Replication


class Everywhere(Replication):
    def tables(self) -> Any:
        return None

    @staticmethod
    @step
    def chance(tables: Any, hop: int, origin: int) -> float:
        return 1.0
