"""Run tasks on processes of this machine.

Each worker is a fresh interpreter that runs this module and trades lines of JSON with its parent. Unlike
`multiprocessing`, that never imports the user's script again, and a crash loses only the task that caused it.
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
from cachenet.workers.tasks import Done, carry_out

ATTEMPTS = 2
THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS")
READY = b"cachenet worker ready\n"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Worker:
    def __init__(self, replies: queue.Queue[tuple[Worker, bytes]]) -> None:
        path = os.pathsep.join(entry for entry in sys.path if isinstance(entry, str))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if sys.__stderr__ else subprocess.DEVNULL,  # pythonw has none to pass on
            env=os.environ | dict.fromkeys(THREAD_LIMITS, "1") | {"PYTHONPATH": path},
            # Out of the reach of Ctrl-C, which would cut a search short and pass that off as its result.
            # POSIX has sessions for that, and Windows has groups.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.input = cast(IO[bytes], self.process.stdin)
        threading.Thread(target=self._listen, args=(replies,), daemon=True).start()

    def _listen(self, replies: queue.Queue[tuple[Worker, bytes]]) -> None:
        """Pass on each whole line, and at last an empty one."""
        is_ready = False  # until then, lines come from whatever the interpreter ran as it started
        with cast(IO[bytes], self.process.stdout) as output:
            for line in output:
                if is_ready and line.endswith(b"\n"):
                    replies.put((self, line))
                is_ready |= line.endswith(READY)
        replies.put((self, b""))

    def send(self, order: str) -> None:
        with suppress(OSError):  # the listener reports a worker that has died
            self.input.write(order.encode() + b"\n")
            self.input.flush()

    def stop(self) -> int:
        self.process.kill()
        with suppress(OSError):
            self.input.close()
        return self.process.wait()


def run_locally(orders: Sequence[str], workers: int) -> Generator[Done, None, None]:
    waiting = [(number, 1) for number in reversed(range(len(orders)))]
    replies: queue.Queue[tuple[Worker, bytes]] = queue.Queue()
    busy: dict[Worker, tuple[int, int]] = {}

    def employ(worker: Worker) -> None:
        busy[worker] = waiting.pop()
        worker.send(orders[busy[worker][0]])

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                employ(Worker(replies))
            try:
                worker, line = replies.get(timeout=0.2)  # on Windows, Ctrl-C does not end a wait
            except queue.Empty:
                continue
            if worker not in busy:
                continue
            number, attempt = busy.pop(worker)
            if line and waiting:
                employ(worker)
            else:
                code = worker.stop()
            if line:
                yield Done(number, **json.loads(line))
            elif attempt < ATTEMPTS:
                waiting.append((number, attempt + 1))
            else:
                yield Done(number, error=f"its worker died {ATTEMPTS} times, last with code {code}; was memory short?")
    finally:
        for worker in busy:
            worker.stop()


def _take_over(stream: int, stand_in: int, mode: str) -> IO[bytes]:
    """Move a standard stream's pipe to where only we know of it."""
    private = os.dup(stream)
    os.set_inheritable(private, False)  # on Windows, the copy of a standard stream is inherited
    os.dup2(stand_in, stream)
    return os.fdopen(private, mode)


def _serve() -> None:
    # On Windows, a library that loads looks at the standard input, and hangs while another thread is reading that.
    orders = _take_over(0, os.open(os.devnull, os.O_RDONLY), "rb")
    replies = _take_over(1, 2, "wb")  # whatever a library prints must not mix with the replies
    waiting: queue.Queue[bytes] = queue.Queue()

    def listen() -> None:
        for line in orders:
            waiting.put(line)
        os._exit(0)  # the parent is gone, so stop even in the middle of a task

    threading.Thread(target=listen, daemon=True).start()
    warnings.simplefilter("ignore", InputNote)  # showing them is up to the parent
    try:
        replies.write(READY)
        while True:
            replies.write(carry_out(waiting.get().decode()).encode() + b"\n")
            replies.flush()
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
