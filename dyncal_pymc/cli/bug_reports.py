"""What a report of a fault needs: the error in words, and the state of the installation."""

import os
import platform
import re
import sys
import traceback
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from dyncal_pymc.cli.caching import cache_facts
from dyncal_pymc.errors import described, printable
from dyncal_pymc.threads import thread_count

# The environment variables that change what a fit does. No other is shown, since one might hold a secret.
SETTINGS = re.compile(r"(DYNCAL|NUMBA)_\w+|PYTENSOR_FLAGS|PYTENSORRC|\w+_NUM_THREADS|HDF5_USE_FILE_LOCKING")
INDIRECT = ("arviz-base", "llvmlite")


class Unexpected(Exception):
    """Carries its cause past Typer, which would take an ``EOFError`` for Ctrl-D and print only "Aborted!"."""


def keeping_errors(command: Callable[..., None]) -> Callable[..., None]:
    """The same command. None of ours reads the keyboard."""

    @wraps(command)
    def run(**values: Any) -> None:
        try:
            command(**values)
        except EOFError as error:
            raise Unexpected from error

    return run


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
    """A line for each fact."""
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
