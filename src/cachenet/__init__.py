"""Plan what a network of caches should store, prove how good the plan is, and simulate it.

The names below are the public API. They load on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

_HOMES = {
    "InputError": "errors",
    "InfeasibleError": "errors",
    "Scenario": "model.scenario",
    "Plan": "model.plan",
    "scenario_from_graph": "model.from_python",
    "scenario_from_tables": "model.from_python",
    "split_into_chunks": "model.chunks",
    "Cost": "objectives.cost",
    "Fair": "objectives.fair",
    "Queue": "objectives.queue",
    "Counting": "objectives.counting",
    "Routing": "objectives.routing",
    "evaluate": "objectives.evaluate",
    "solve": "solvers.solve",
    "simulate": "simulation.simulate",
    "Run": "simulation.run",
    "load_scenario": "io.scenarios",
    "save_scenario": "io.scenarios",
    "load_plan": "io.plans",
    "save_plan": "io.plans",
    "load_runs": "io.runs",
    "save_runs": "io.runs",
    "load_trace": "io.traces",
    "build": "io.build",
    "inspect": "io.inspect",
    "generate": "experiments.generate",
    "sweep": "experiments.sweep",
    "summary": "report.summary",
    "write_report": "report.page",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cachenet' has no attribute {name!r}")
    return getattr(import_module(f"cachenet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
