"""A function of this package run in a second Python process, which nothing waits for.

``multiprocessing`` would import the user's main script again, or fork a process that has threads. So the second
process is a fresh interpreter that is given one line of source.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path


@contextmanager
def in_second_process(function: Callable[[], None]) -> Iterator[bool]:
    """Run a module's ``function`` beside this block, and no longer. Gives whether the process could be started."""
    code = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve(*sys.argv[2:])"
    package_parent = str(Path(__file__).parents[2])
    command = [sys.executable, "-P", "-c", code, package_parent, function.__module__, function.__name__]
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    except OSError:
        process = None
    try:
        yield process is not None
    finally:
        if process is not None:
            process.kill()
            process.communicate()


def serve(module: str, function: str) -> None:
    """What the second process runs."""
    # It is short-lived, and collecting garbage would take a good part of its time.
    gc.disable()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    getattr(import_module(module), function)()


def _exit_with_parent() -> None:
    """Standard input closes when the first process ends, however it does."""
    os.read(0, 1)
    os._exit(0)
