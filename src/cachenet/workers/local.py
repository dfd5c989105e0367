"""Run cells on processes of this machine.

Each worker is a fresh interpreter that runs this module and trades lines of JSON with its parent. Unlike
`multiprocessing`, that never imports the user's script again, and a crash loses only the cell that caused it.
"""

from __future__ import annotations

import json
import os
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import IO, cast

from cachenet.errors import InputNote
from cachenet.experiments.sweeps.cells import Cell, Outcome
from cachenet.experiments.sweeps.work import run_cell

ATTEMPTS = 2
THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Worker:
    def __init__(self, replies: queue.Queue[tuple[Worker, str]]) -> None:
        environment = os.environ | dict.fromkeys(THREAD_LIMITS, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
        # In a session of its own, Ctrl-C cannot cut a search short and pass that off as its result.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment, start_new_session=True,
        )  # fmt: skip
        self.input = cast(IO[str], self.process.stdin)
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def _listen(self, replies: queue.Queue[tuple[Worker, str]]) -> None:
        """Pass on each whole line, and at last an empty one."""
        with cast(IO[str], self.process.stdout) as output:
            for line in output:
                if line.endswith("\n"):
                    replies.put((self, line))
        replies.put((self, ""))

    def send(self, cell: Cell) -> None:
        with suppress(OSError):  # the listener reports a worker that has died
            print(json.dumps(cell.record()), file=self.input, flush=True)

    def stop(self) -> int:
        self.process.kill()
        with suppress(OSError):
            self.input.close()
        return self.process.wait()


def run_locally(cells: Sequence[Cell], workers: int) -> Generator[tuple[Cell, Outcome], None, None]:
    """Yield each cell with its outcome, as they finish."""
    waiting = [(cell, 1) for cell in reversed(cells)]
    replies: queue.Queue[tuple[Worker, str]] = queue.Queue()
    busy: dict[Worker, tuple[Cell, int]] = {}

    def employ(worker: Worker) -> None:
        busy[worker] = waiting.pop()
        worker.send(busy[worker][0])

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                employ(Worker(replies))
            worker, line = replies.get()
            if worker not in busy:
                continue
            cell, attempt = busy.pop(worker)
            if line and waiting:
                employ(worker)
            else:
                code = worker.stop()
            if line:
                yield cell, json.loads(line)
            elif attempt < ATTEMPTS:
                waiting.append((cell, attempt + 1))
            else:
                yield cell, {"error": f"its worker died {ATTEMPTS} times, last with code {code}; was memory short?"}
    finally:
        for worker in busy:
            worker.stop()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints must not mix with the replies
    tasks: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in sys.stdin:
            tasks.put(line)
        os._exit(0)  # the parent is gone, so stop even in the middle of a cell

    threading.Thread(target=listen, daemon=True).start()
    warnings.simplefilter("ignore", InputNote)  # the parent has shown those about each scenario

    try:
        while True:
            print(run_cell(tasks.get()), file=replies, flush=True)
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
