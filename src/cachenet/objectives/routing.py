"""Routing and caching within link capacities (Li, Zhang, Ioannidis and Crowcroft)."""

from __future__ import annotations

from dataclasses import dataclass

from cachenet.model.tariff import Tariff
from cachenet.objectives.base import Objective


@dataclass(frozen=True, kw_only=True)
class Routing(Tariff, Objective):
    name = "routing"
