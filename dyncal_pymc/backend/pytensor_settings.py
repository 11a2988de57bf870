"""What a fit needs of PyTensor's settings, whatever the user's own are: a folder, double precision, and one thread."""

import atexit
import configparser
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import RLock

from dyncal_pymc.backend.disk_cache import distrust, has_room, make_private

# PyTensor's mode that runs a graph in Python, and so compiles nothing.
IN_PYTHON = "FAST_COMPILE"
FOLDER_FLAGS = ("base_compiledir", "compiledir")

# PyTensor cannot build or compile in two threads at once, as a Dask worker would have it do.
_LOCK = RLock()
# Why PyTensor's own folder was not trusted. It is said only if PyTensor comes to be used.
_DOUBTS: list[str] = []


def _stated_flags() -> dict[str, str]:
    pairs = [flag.partition("=") for flag in os.environ.get("PYTENSOR_FLAGS", "").split(",") if flag.strip()]
    return {name.strip(): value.strip().strip("\"'") for name, _, value in pairs}


def _folders() -> list[Path]:
    """Return where PyTensor would write, by its documented settings."""
    files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    settings = configparser.ConfigParser(interpolation=None)
    with suppress(configparser.Error, UnicodeError):
        settings.read(map(os.path.expanduser, files))
    stated = {"base_compiledir": "~/.pytensor"}
    if settings.has_section("global"):
        stated |= settings["global"]
    stated |= _stated_flags()
    return [Path(os.path.expanduser(stated[name])) for name in FOLDER_FLAGS if name in stated]  # noqa: PTH111


def _parts(folder: Path) -> list[Path]:
    """Return the folder and those in it that PyTensor loads from. It lets its group write to the ones that it makes."""
    return [folder, folder / "numba", *folder.glob("compiledir_*")]


def _doubts(folder: Path) -> list[str]:
    """Say how other users could change what PyTensor loads. They cannot reach into a folder that is closed to them."""
    is_closed = os.access(folder, os.X_OK) and not folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    reachable = [part for part in _parts(folder) if part == folder or not is_closed or part.is_symlink()]
    return list(filter(None, map(distrust, reachable)))


def provide_folder() -> None:
    """Give PyTensor a temporary folder if its own is open to other users, or cannot be written, as it has to be."""
    if "pytensor" in sys.modules or os.name == "nt":
        return
    folders = _folders()
    for folder in folders:
        make_private(folder)
        _DOUBTS.extend(_doubts(folder))
    if not _DOUBTS and all(has_room(part) for folder in folders for part in _parts(folder)):
        return
    import shutil
    import tempfile

    with suppress(OSError):
        temporary = tempfile.mkdtemp(prefix="pytensor-")
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        # Of two flags with one name, the later counts.
        flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={temporary}", f"compiledir={temporary}/compiled"]
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))


@contextmanager
def using_pytensor() -> Iterator[None]:
    """Build and compile models within this. The filter's variances would not survive single precision."""
    import pytensor

    from dyncal_pymc.backend.disk_cache import refuse_cache

    # If PyTensor was imported first, it still has its own folder.
    in_use = _doubts(Path(pytensor.config.base_compiledir))
    for reason in [*_DOUBTS, *in_use]:
        refuse_cache(reason, "base_compiledir in PYTENSOR_FLAGS")
    uses_cache = pytensor.config.numba__cache and not in_use
    with _LOCK, pytensor.config.change_flags(floatX="float64", numba__cache=uses_cache):
        yield
