"""Work spread over the cores.

The compiled kernels release the interpreter's lock, so threads are enough and no array is copied to another process.
A study or a batch already fills the cores with whole fits, and runs each of them within ``one_thread``.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

_single_threaded = ContextVar("single_threaded", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Within this, the calling thread starts no others."""
    token = _single_threaded.set(True)
    try:
        yield
    finally:
        _single_threaded.reset(token)


@cache
def _cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def thread_count() -> int:
    """Return the cores that this process may use, or ``DYNCAL_THREADS`` if that is set."""
    if _single_threaded.get():
        return 1
    chosen = os.environ.get("DYNCAL_THREADS", "")
    if chosen.isdigit():
        return max(1, int(chosen))
    return _cores()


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
