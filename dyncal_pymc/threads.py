"""Work spread over the cores.

The compiled kernels release the interpreter's lock, so threads are enough and no array is copied to another process.
A study or a batch already fills the cores with whole fits, and runs each of them within ``one_thread``.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

_single_threaded = ContextVar("single_threaded", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Within this, the calling thread starts no others."""
    token = _single_threaded.set(True)
    try:
        yield
    finally:
        _single_threaded.reset(token)


def _quota_of(group: Path) -> float:
    """By either version of Linux's control groups. They write no limit as "max" and as −1."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = " ".join((group / name).read_text() for name in files).split()
            if int(quota) > 0:
                return int(quota) / int(period)
    return math.inf


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that a container or a job is allowed, however many cores it can see."""
    groups = [PurePosixPath("/")]
    with suppress(OSError):
        groups += [PurePosixPath(line.split(":", 2)[-1]) for line in (root / "proc/self/cgroup").read_text().split()]
    # A limit on any group above this process's holds too.
    names = {str(above).lstrip("/") for group in groups for above in (group, *group.parents)}
    return min(_quota_of(root / "sys/fs/cgroup" / mount / name) for mount in ("", "cpu") for name in names)


def thread_count() -> int:
    """The cores that this process may use, or ``DYNCAL_THREADS`` if that is set."""
    if _single_threaded.get():
        return 1
    chosen = os.environ.get("DYNCAL_THREADS", "")
    if chosen.isdigit():
        return max(1, int(chosen))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


def in_threads[T, R](function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """``map`` on all cores, in order. It runs only a little ahead, so memory stays low and Ctrl-C is prompt."""
    threads = thread_count()
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
