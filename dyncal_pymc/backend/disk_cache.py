"""The folder in which compiled code is kept between processes.

It is the user's cache folder, or lies inside numba's if ``NUMBA_CACHE_DIR`` is set. Each Python environment has a
folder of its own in it, so that none evicts another's work. An entry is one file that begins with its own checksum.

A cache only saves time. An entry that is damaged counts as missing, and a folder that cannot be written is still read.
Nothing is read or kept where another user could change it.
"""

import os
import platform
import re
import secrets
import time
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import platformdirs

from dyncal_pymc.backend.folder_access import distrust, make_private
from dyncal_pymc.errors import printable, tell

DAY = 86_400
UNUSED_DAYS = 90
MOST_BYTES = 2 * 10**9
CHECKSUM_BYTES = 32
# An entry, a draft of one, or what an earlier release kept. Nothing else is ever removed, since the folder may be a
# link to one that has other uses.
OURS = re.compile(
    r".+\.[0-9a-f]{32}(\.nbc)?|\.[0-9a-f]{12}\.draft"
    r"|(model|density|expansion)_[0-9a-f]{32}\..+|kernels_[0-9a-f]+"
)

# The settings that the user has been told to change, so that each is said once.
_ADVISED: set[str] = set()


def cache_root() -> Path:
    """The folder that holds every environment's. It need not exist."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        return Path(chosen) / "dyncal-pymc"
    return platformdirs.user_cache_path("dyncal-pymc")


@cache
def _environment() -> str:
    libraries = [f"{name}-{version(name)}" for name in ("numba", "llvmlite", "numpy")]
    major, minor, _ = platform.python_version_tuple()
    return "_".join([f"python-{major}.{minor}", *libraries])


def cache_folder() -> Path:
    """This environment's folder."""
    return cache_root() / _environment()


def entry(name: str, *key: object) -> Path:
    """Where the entry lies that depends on everything in ``key``. The ``name`` is for people."""
    digest = sha256(repr(key).encode()).hexdigest()
    return cache_folder() / f"{name}.{digest[:32]}"


def refuse_cache(reason: str, setting: str) -> None:
    """Tell the user why a cache is not used, and the ``setting`` that moves it."""
    if setting not in _ADVISED:
        _ADVISED.add(setting)
        tell(
            f"The cache of compiled code is not used, because {reason}. Compiling again is slower. Set {setting} to a "
            "folder that only you can write to, such as a new one in your home folder."
        )


def _is_safe(folder: Path, *entries: Path) -> bool:
    # It is made before it is judged, or another user could make it just afterwards.
    make_private(folder)
    reason = next(filter(None, map(distrust, [folder, *entries])), "")
    if reason:
        refuse_cache(reason, "NUMBA_CACHE_DIR")
    return not reason


def recall(path: Path) -> bytes | None:
    """Return an entry's content, or None if it is missing, damaged, or open to other users."""
    if not _is_safe(path.parent, path):
        return None
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[CHECKSUM_BYTES:]
    if sha256(content).digest() != stored[:CHECKSUM_BYTES]:
        return None
    # Its time is that of its last use, to within a day.
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > DAY:
            path.touch()
    return content


def keep(path: Path, content: bytes) -> None:
    """Write an entry, or tell the user why later runs will be slow."""
    _prune_once(cache_root())
    if not _is_safe(path.parent):
        return
    # Another process may be reading, and must never see half a file.
    draft = path.with_name(f".{secrets.token_hex(6)}.draft")
    try:
        # If the folder could not be made, this gives the reason.
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        draft.touch(0o644)
        draft.write_bytes(sha256(content).digest() + content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        _say_not_kept(cache_root(), error.strerror)


@cache
def _say_not_kept(root: Path, reason: str | None) -> None:
    tell(
        f"Compiled code cannot be kept in {printable(root)} ({reason}), so each run compiles it again and is slower. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )


def cached_files(folder: Path) -> dict[Path, os.stat_result]:
    """Our files in a folder and in those just below it, the most recently used first."""
    found = {}
    for path in [*folder.glob("*"), *folder.glob("python-*_numba-*/*"), *folder.glob("__pycache__/*")]:
        if OURS.fullmatch(path.name):
            # Another process may remove it meanwhile.
            with suppress(OSError):
                found[path] = path.lstat()
    return dict(sorted(found.items(), key=lambda item: -item[1].st_mtime))


def prune(root: Path, most_bytes: int = MOST_BYTES) -> None:
    """Remove what has long been unused, and then the least recently used until the rest is small enough."""
    total = 0
    for path, status in cached_files(root).items():
        total += status.st_size
        if total >= most_bytes or time.time() - status.st_mtime > UNUSED_DAYS * DAY:
            with suppress(OSError):
                path.unlink()
                # This fails unless the folder is now empty.
                path.parent.rmdir()


_prune_once = cache(prune)
