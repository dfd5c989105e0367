"""Run cells on a Dask scheduler's workers. Dask itself gives a lost worker's cells to the others."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba

from cachenet.errors import InputError, note
from cachenet.experiments.sweeps.cells import Cell, Outcome
from cachenet.experiments.sweeps.work import run_cell


def run_on_cluster(cells: Sequence[Cell], address: str) -> Generator[tuple[Cell, Outcome], None, None]:
    """Yield each cell with its outcome, as they finish."""
    with _connected(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            note(f"the scheduler at {address} has no workers yet; the sweep waits for them")
        run = uuid.uuid4().hex[:8]  # so that the scheduler does not answer with an earlier run's failure
        by_key = {f"cell-{run}-{cell.key}": cell for cell in cells}
        texts = [json.dumps(cell.record()) for cell in cells]
        for future in as_completed(client.map(_run_on_one_thread, texts, key=list(by_key)), loop=client.loop):
            try:
                outcome = json.loads(future.result())
            except Exception as error:
                if future.status != "error":  # the cell itself did not fail, as it does once it has killed workers
                    raise InputError(
                        f"lost the scheduler at {address}; finished cells are kept, so run the sweep again to go on"
                    ) from None
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield by_key[future.key], outcome
            future.release()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot connect to a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def _run_on_one_thread(text: str) -> str:
    if "NUMBA_NUM_THREADS" not in os.environ:  # Dask already runs a cell on each core
        numba.config.NUMBA_NUM_THREADS = 1  # type: ignore[attr-defined]
    return run_cell(text)
