"""Ctrl-C that is always prompt, and leaves no partial file and no process behind.

An interrupt first unwinds the program in the ordinary way. But a compiler's callback can swallow it, and compiled code
does not see it until it returns. So a timer ends the process if it is still there a moment later.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

GRACE_SECONDS = 1.5


def _end_now(status: int) -> None:
    # These are looked up and not imported, which would be slow. If one is not loaded, it has left nothing behind.
    for draft in list(getattr(sys.modules.get("dyncal_pymc.io.writing"), "DRAFTS", ())):
        draft.unlink(missing_ok=True)
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is not None:
        for child in multiprocessing.active_children():
            child.terminate()
    os._exit(status)


def _signals_to_handle() -> list[signal.Signals]:
    """Only the main thread may handle any, and one that the caller has set to be ignored stays so."""
    if threading.current_thread() is not threading.main_thread():
        return []
    return [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """Within this, SIGINT and SIGTERM unwind as ``KeyboardInterrupt`` does, and failing that end the process."""
    exit_status: int | None = None

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal exit_status
        if exit_status is not None:
            # A second Ctrl-C must not break into the cleaning up.
            return
        exit_status = 128 + number
        timer = threading.Timer(GRACE_SECONDS, _end_now, [exit_status])
        timer.daemon = True
        timer.start()
        # A callback that swallows the interrupt would print its traceback.
        sys.unraisablehook = lambda _: None
        raise KeyboardInterrupt

    previous_handlers = {}
    for number in _signals_to_handle():
        previous_handlers[number] = signal.signal(number, interrupt)
    try:
        yield
    except BaseException:
        # A library may have turned the interrupt into an error of its own.
        if exit_status is None:
            raise
    finally:
        if exit_status is None:
            for number, handler in previous_handlers.items():
                signal.signal(number, handler)
    if exit_status is not None:
        sys.exit(exit_status)
