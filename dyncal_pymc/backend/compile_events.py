"""Word from numba that it is compiling, so that a user who is kept waiting can be told why."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core.event import Listener, install_listener


class _Stopwatch(Listener):
    """Adds up the time spent compiling. One function's compilation starts those of the functions that it calls."""

    def __init__(self, patience: float, on_slow: Callable[[], None]) -> None:
        self.patience = patience
        self.on_slow = on_slow
        self.told = False
        self.depth = 0
        self.since = 0.0
        self.spent = 0.0

    def on_start(self, _: object) -> None:
        if self.depth == 0:
            self.since = time.monotonic()
        self.depth += 1
        waited = self.spent + time.monotonic() - self.since
        if waited > self.patience and not self.told:
            self.told = True
            self.on_slow()

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.spent += time.monotonic() - self.since


def on_slow_compiling(patience: float, on_slow: Callable[[], None]) -> AbstractContextManager[None]:
    """Within this, ``on_slow`` is called once if compiling takes more than ``patience`` seconds in all."""
    return install_listener("numba:compile", _Stopwatch(patience, on_slow))
