"""The ``cache`` command: show, clear or warm the compiled code that fits keep."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import dyncal_pymc as dc
from dyncal_pymc.cli.output import say
from dyncal_pymc.cli.shared_options import Model, repeatable
from dyncal_pymc.errors import DataError, counted, printable, require_choice

# Enough to reach every kernel that a fit uses.
BRIEFLY = {"draws": 20, "tune": 20, "chains": 2, "seed": 0, "progress": False}


def _size(folder: Path) -> str:
    from dyncal_pymc.backend.disk_cache import cached_files

    files = cached_files(folder)
    megabytes = sum(status.st_size for status in files.values()) / 1e6
    return f"{counted(len(files), 'file')}, {megabytes:,.0f} MB"


def _why_not_kept() -> str:
    """Say why no compiled code can be added to the cache, or return nothing."""
    from dyncal_pymc.backend.disk_cache import cache_folder
    from dyncal_pymc.backend.folder_access import distrust, has_room

    if reason := distrust(cache_folder()):
        return f"is not used, because {reason}"
    return "" if has_room(cache_folder()) else "cannot be written"


def cache_facts() -> dict[str, str]:
    """Where the cache is and what it holds, by heading."""
    from dyncal_pymc.backend.disk_cache import cache_folder, cache_root

    trouble = _why_not_kept()
    state = f" ({trouble}; NUMBA_CACHE_DIR moves it)" if trouble else ""
    return {
        "Cache": f"{printable(cache_root())}{state}",
        "This environment": f"{_size(cache_folder())}, in {cache_folder().name}",
        "All environments": _size(cache_root()),
    }


def _clear() -> None:
    from dyncal_pymc.backend.disk_cache import cache_root, cached_files, prune

    root = cache_root()
    size = _size(root)
    prune(root, most_bytes=0)
    if cached_files(root):
        raise DataError(f"{_size(root)} in {printable(root)} could not be removed. Run this as the folder's owner.")
    say(f"Removed {size}. The next fit compiles again.")


def _warm(models: list[str], curves: list[str]) -> None:
    from dyncal_pymc.backend.disk_cache import cache_root

    specs = [Model(model, curve).spec() for model in models for curve in curves]
    if trouble := _why_not_kept():
        remedy = "Set NUMBA_CACHE_DIR to a folder that only you can write to."
        raise DataError(f"{printable(cache_root())} {trouble}. {remedy}")

    # The paper's model has a route each for runs at even times, at uneven times, and with readings missing.
    even = dc.simulate(12, seed=0).table
    tables = [even, even[even.time != 3], even.iloc[1:]]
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
