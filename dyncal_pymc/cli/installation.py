"""The state of the installation: the ``cache`` command, and what a report of a fault needs."""

import os
import platform
import re
import shutil
import sys
import traceback
from pathlib import Path
from typing import Annotated

from typer import Argument

import dyncal_pymc as dc
from dyncal_pymc.cli.flags import Model, repeatable
from dyncal_pymc.cli.output import say
from dyncal_pymc.errors import DataError, counted, described, printable, require_choice
from dyncal_pymc.threads import thread_count

# Enough to reach every kernel that a fit uses.
BRIEFLY = {"draws": 20, "tune": 20, "chains": 2, "seed": 0, "progress": False}


def _kernel_folders() -> list[Path]:
    """Return each version's folder. Nothing else is ever removed, since the folder may have other uses."""
    from dyncal_pymc.backend.disk_cache import cache_root

    return [path for path in cache_root().glob("kernels_*") if path.is_dir() and not path.is_symlink()]


def _size() -> str:
    files = [path for folder in _kernel_folders() for path in folder.rglob("*") if path.is_file()]
    return f"{counted(len(files), 'file')}, {sum(path.stat().st_size for path in files) / 1e6:,.0f} MB"


def cache_facts() -> dict[str, str]:
    """Return where the caches are and what ours holds, by heading."""
    from dyncal_pymc.backend.disk_cache import cache_root
    from dyncal_pymc.backend.numba_kernels import WHY_NOT_KEPT

    state = f" (not used, because {WHY_NOT_KEPT}; NUMBA_CACHE_DIR moves it)" if WHY_NOT_KEPT else ""
    return {
        "Cache": f"{printable(cache_root())}{state}",
        "Kernels": _size(),
        "Models": "in PyTensor's cache, which the command pytensor-cache shows and clears",
    }


def _clear() -> None:
    size = _size()
    for folder in _kernel_folders():
        try:
            shutil.rmtree(folder)
        except OSError as error:
            remedy = "Run this as the folder's owner."
            raise DataError(f"{printable(folder)} could not be removed ({error.strerror}). {remedy}") from None
    say(f"Removed {size}. The next fit compiles again.")


def _warm(models: list[str], curves: list[str]) -> None:
    from dyncal_pymc.backend.numba_kernels import WHY_NOT_KEPT

    specs = [Model(model=model, curve=curve).spec() for model in models for curve in curves]
    if WHY_NOT_KEPT:
        remedy = "Set NUMBA_CACHE_DIR to a folder that only you can write to."
        raise DataError(f"The cache cannot be used, because {WHY_NOT_KEPT}. {remedy}")

    # The paper's model has a shortcut, unless readings are missing.
    even = dc.simulate(12, seed=0).table
    tables = [even, even.iloc[1:]]
    for spec in specs:
        say(f"Compiling {spec!r}.")
        for table in tables:
            dc.calibrate(dc.read(table), spec, **BRIEFLY).unknowns()  # type: ignore[arg-type]


def cache(
    action: Annotated[str, Argument(metavar="[show|clear|warm]", help="What to do.")] = "show",
    model: Annotated[list[str] | None, repeatable("Warm this model: paper or adaptive.", "both")] = None,
    curve: Annotated[list[str] | None, repeatable("Warm this curve.", "linear and quadratic")] = None,
) -> None:
    """Show the cache of compiled code, clear it, or warm it for a container or a cluster."""
    require_choice("The action", action, ["show", "clear", "warm"])
    if action != "warm" and (model or curve):
        raise DataError("--model and --curve say what to compile. Use them with dyncal cache warm.")
    if action == "clear":
        _clear()
        return
    if action == "warm":
        _warm(model or ["paper", "adaptive"], curve or ["linear", "quadratic"])
    for heading, text in cache_facts().items():
        print(f"{heading}: {text}")


# The environment variables that change what a fit does. No other is shown, since one might hold a secret.
SETTINGS = re.compile(r"(DYNCAL|NUMBA)_\w+|PYTENSOR_FLAGS|PYTENSORRC|\w+_NUM_THREADS|HDF5_USE_FILE_LOCKING")
INDIRECT = ("llvmlite",)


class Unexpected(Exception):
    """Carries its cause past Typer, which would take an ``EOFError`` for Ctrl-D and print only "Aborted!"."""


def fault_message(error: BaseException, verbose: bool) -> str:
    """For an error that no check foresaw."""
    if isinstance(error, Unexpected) and error.__cause__ is not None:
        error = error.__cause__
    if verbose:
        return "\n".join(map(printable, "".join(traceback.format_exception(error)).splitlines()))
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"Error: Something unexpected went wrong: {described(error)} (in {Path(frame.filename).name}, line "
        f"{frame.lineno}).\nTo report it, run the command again as dyncal --verbose …, and add what dyncal --version "
        "--verbose prints."
    )


def _libraries() -> dict[str, str]:
    """Read from their records and not imported, so that this works when one is broken."""
    from importlib.metadata import PackageNotFoundError, requires, version

    needed = [line for line in requires("dyncal-pymc") or () if "extra ==" not in line]
    versions = {}
    for name in sorted({*(re.split(r"[^\w.-]", line)[0] for line in needed), *INDIRECT}):
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "not installed"
    return versions


def installation() -> str:
    """Return a line for each fact."""
    facts = {
        "Python": f"{platform.python_version()} ({platform.python_implementation()}), {sys.executable}",
        "System": platform.platform(),
        "Cores": f"{thread_count()} used of {os.cpu_count()}",
        "Package": str(Path(__file__).parents[1]),
        **cache_facts(),
        **{name: value for name, value in sorted(os.environ.items()) if SETTINGS.fullmatch(name)},
        **_libraries(),
    }
    return "\n".join(printable(f"{heading}: {text}") for heading, text in facts.items())
