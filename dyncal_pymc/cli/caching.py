"""The ``cache`` command: show, clear or warm the compiled code that fits keep."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument

import dyncal_pymc as dc
from dyncal_pymc.cli.output import say
from dyncal_pymc.cli.shared_options import Model, repeatable
from dyncal_pymc.errors import DataError, counted, printable, require_choice

# Enough to reach every kernel that a fit uses.
BRIEFLY = {"draws": 20, "tune": 20, "chains": 2, "seed": 0, "progress": False}


def _kernel_folders() -> list[Path]:
    """Return that of each version. Nothing else is ever removed, since the folder may have other uses."""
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

    specs = [Model(model, curve).spec() for model in models for curve in curves]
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
