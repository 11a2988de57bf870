"""Processes that take turns at a file, whoever runs them.

The lock is on a hidden file beside it, since HDF5 locks a fit itself for as long as anyone is reading that. The hidden
file is open to all and is removed afterwards. The system frees the lock if its holder dies.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dyncal_pymc.errors import DataError, printable


def _open_or_make(lock: Path) -> int:
    while True:
        with suppress(FileExistsError):
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            # Whatever the umask. Some network drives have no modes.
            with suppress(OSError):
                os.fchmod(descriptor, 0o666)
            return descriptor
        with suppress(FileNotFoundError):
            try:
                return os.open(lock, os.O_RDWR | os.O_NOFOLLOW)
            except PermissionError:
                # Someone else's, left by an earlier release. Leave to read it is enough to lock it.
                return os.open(lock, os.O_RDONLY | os.O_NOFOLLOW)


def _is_still_there(descriptor: int, lock: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), lock.stat())
    except FileNotFoundError:
        return False


@contextmanager
def _posix_lock(lock: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    import fcntl

    has_waited = False
    while True:
        descriptor = _open_or_make(lock)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if not has_waited:
                    on_waiting()
                has_waited = True
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            # The last holder may have removed this file, and a third process have made another.
            if _is_still_there(descriptor, lock):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        lock.unlink()
                return
        finally:
            os.close(descriptor)


@contextmanager
def _windows_lock(lock: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    from filelock import FileLock, Timeout

    held = FileLock(lock)
    try:
        held.acquire(timeout=1)
    except Timeout:
        on_waiting()
        held.acquire()
    try:
        yield
    finally:
        held.release()


@contextmanager
def locked(path: Path, on_waiting: Callable[[], None]) -> Iterator[None]:
    """Wait until no other process is within this for the same file. ``on_waiting`` is called if there is one."""
    target = path.resolve()
    lock = target.with_name(f".{target.name}.lock")
    hold = _windows_lock if sys.platform == "win32" else _posix_lock
    with ExitStack() as stack:
        try:
            stack.enter_context(hold(lock, on_waiting))
        except OSError as error:
            remedy = f"If no update is running, remove {printable(lock)}."
            if not os.path.lexists(lock):
                remedy = "Its folder must allow writing, and have free space."
            raise DataError(f"{printable(path)} cannot be locked ({error.strerror}). {remedy}") from None
        yield
