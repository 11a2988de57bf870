"""Ctrl-C that is always prompt, and leaves no partial file and no process behind."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

GRACE = 1.5


def _abandon(status: int) -> None:
    """For when the interrupt was swallowed, as a compiler's callback can do, or the unwinding is slow."""
    if output := sys.modules.get("dyncal_pymc.io.table_writer"):
        for draft in list(output.DRAFTS):
            draft.unlink(missing_ok=True)
    if processes := sys.modules.get("multiprocessing"):
        for child in processes.active_children():
            child.terminate()
    os._exit(status)


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Within this, SIGINT and SIGTERM unwind as ``KeyboardInterrupt`` does, and failing that end the process."""
    heard = []

    def stop(number: int, _: Any) -> None:
        heard.append(128 + number)
        if len(heard) == 1:
            timer = threading.Timer(GRACE, _abandon, heard[:1])
            timer.daemon = True
            timer.start()
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, stop) for number in numbers if signal.getsignal(number) != signal.SIG_IGN}
    try:
        yield
    except BaseException:
        # A library may have turned the interrupt into an error of its own.
        if not heard:
            raise
    finally:
        for number, handler in before.items() if not heard else ():
            signal.signal(number, handler)
    if heard:
        sys.exit(heard[0])
