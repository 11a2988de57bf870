"""What a fit needs of PyTensor's settings, whatever the user's own are: a folder, double precision, and one thread."""

import atexit
import configparser
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import RLock

from dyncal_pymc.backend.folder_access import can_write

FOLDER_FLAGS = ("base_compiledir", "compiledir")

# PyTensor cannot build or compile in two threads at once, as a Dask worker would have it do.
_LOCK = RLock()


def _stated_flags() -> dict[str, str]:
    pairs = [flag.partition("=") for flag in os.environ.get("PYTENSOR_FLAGS", "").split(",") if flag.strip()]
    return {name.strip(): value.strip().strip("\"'") for name, _, value in pairs}


def flags_that_change_code() -> dict[str, str]:
    """The user's ``PYTENSOR_FLAGS``, without those that only say where files go."""
    return {name: value for name, value in _stated_flags().items() if name not in FOLDER_FLAGS}


def _folders() -> list[Path]:
    """Where PyTensor would write, by its documented settings."""
    files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    settings = configparser.ConfigParser(interpolation=None)
    with suppress(configparser.Error, UnicodeError):
        settings.read(map(os.path.expanduser, files))
    stated = {"base_compiledir": "~/.pytensor"}
    if settings.has_section("global"):
        stated |= settings["global"]
    stated |= _stated_flags()
    return [Path(os.path.expanduser(stated[name])) for name in FOLDER_FLAGS if name in stated]  # noqa: PTH111


def _is_usable(folder: Path) -> bool:
    return can_write(folder) and all(map(can_write, folder.glob("compiledir_*"))) and can_write(folder / "numba")


def provide_folder() -> None:
    """PyTensor cannot be imported without a folder to write to. If its own will not do, give it a temporary one."""
    if "pytensor" in sys.modules or os.name == "nt" or all(map(_is_usable, _folders())):
        return
    import shutil
    import tempfile

    with suppress(OSError):
        folder = tempfile.mkdtemp(prefix="pytensor-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        # Of two flags with one name, the later counts.
        flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={folder}", f"compiledir={folder}/compiled"]
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))


@contextmanager
def using_pytensor() -> Iterator[None]:
    """Build and compile models within this. The filter's variances would not survive single precision."""
    import pytensor

    from dyncal_pymc.backend.numba_cache import forgiving_caches

    with _LOCK, pytensor.config.change_flags(floatX="float64"), forgiving_caches():
        yield
