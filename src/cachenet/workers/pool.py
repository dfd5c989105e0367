"""Run one function on many tasks, wherever the user asked for."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from typing import Any

from cachenet.errors import InputError, check_count
from cachenet.workers.cluster import run_on_cluster
from cachenet.workers.local import run_locally, usable_cores
from cachenet.workers.tasks import Done, order


def run_tasks(
    function: Callable[[Any], Any], tasks: Sequence[Any], *, workers: int | None = None, scheduler: str | None = None
) -> Generator[Done, None, None]:
    """Call a module's function on each task, and yield the results as they come. Tasks and results are JSON values.

    They run on `workers` local processes, by default one for each core, or on the Dask scheduler at an address. A task
    whose worker dies is tried again, and one that fails does not stop the others. Close the generator to stop early.
    """
    check_pool(workers, scheduler)
    orders = [order(function, task) for task in tasks]
    return run_on_cluster(orders, scheduler) if scheduler else run_locally(orders, workers or usable_cores())


def check_pool(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_count("workers", workers, 1, 4096)
    if scheduler is not None:
        if not isinstance(scheduler, str) or not scheduler.strip():
            raise InputError(f"scheduler must be text, the address of a Dask scheduler, not {scheduler!r}")
        if workers is not None:
            raise InputError("workers counts local processes, but a scheduler has its own; give one of the two")
