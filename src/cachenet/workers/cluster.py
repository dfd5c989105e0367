"""Run tasks on a Dask scheduler's workers. Dask itself gives a lost worker's tasks to the others."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba

from cachenet.errors import InputError, note
from cachenet.workers.tasks import Done, carry_out


def run_on_cluster(orders: Sequence[str], address: str) -> Generator[Done, None, None]:
    with _connected(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            note(f"the scheduler at {address} has no workers yet; the work waits for them")
        run = uuid.uuid4().hex[:8]  # so that the scheduler does not answer with an earlier run's failure
        numbers = {f"cachenet-{run}-{number}": number for number in range(len(orders))}
        for future in as_completed(client.map(_run_on_one_thread, orders, key=list(numbers)), loop=client.loop):
            try:
                reply = json.loads(future.result())
            except Exception as error:
                if future.status != "error":  # the task itself did not fail, as it does once it has killed workers
                    raise InputError(f"lost the scheduler at {address}; run the command again to go on") from None
                reply = {"error": f"{type(error).__name__}: {error}"}
            yield Done(numbers[future.key], **reply)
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
    if "NUMBA_NUM_THREADS" not in os.environ:  # Dask already runs a task on each core
        numba.config.NUMBA_NUM_THREADS = 1  # type: ignore[attr-defined]
    return carry_out(text)
