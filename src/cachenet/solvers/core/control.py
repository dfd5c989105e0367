"""When to stop, where randomness comes from, and who hears of progress."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from cachenet.errors import check_count, check_number


class Control:
    def __init__(
        self,
        gap: float = 1e-3,
        time_limit: float | None = None,
        seed: int = 0,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        check_number("gap", gap, 0, 1)
        check_count("seed", seed, 0)
        if time_limit is not None:
            check_number("time_limit", time_limit)
        self.gap, self.seed = gap, int(seed)
        self.rng = np.random.default_rng(seed)
        self.tell = progress or (lambda text: None)
        self._started = time.monotonic()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._interrupted = False
        self._compiling = event.TimingListener()

    @property
    def seconds(self) -> float:
        """Since the start, not counting the one-off compiling of kernels."""
        return time.monotonic() - self._started - (self._compiling.duration if self._compiling.done else 0.0)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._time_limit - self.seconds)

    @property
    def halt(self) -> str | None:
        """Why the work must end now, if it must."""
        if self._interrupted:
            return "interrupted"
        return "time limit" if self.seconds_left == 0 else None

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compile", self._compiling), self._catching_interrupt():
            yield

    @contextmanager
    def _catching_interrupt(self) -> Iterator[None]:
        """Let the first Ctrl-C end the search with its best plan. A second one ends the program."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def on_interrupt(*_: Any) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
