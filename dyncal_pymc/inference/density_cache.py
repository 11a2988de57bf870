"""The compiled model of a recipe, kept for every later record of its structure."""

import json
import os
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from dyncal_pymc.backend.c_callbacks import native
from dyncal_pymc.backend.compiled_density import Compiled, Density
from dyncal_pymc.backend.disk_cache import cache_file, keep
from dyncal_pymc.backend.numba_kernels import KERNEL_VERSION
from dyncal_pymc.model.recipe import Recipe


class _Kept(NamedTuple):
    """The names of a compiled model's data, and each variable's dimensions."""

    compiled: Compiled
    data: list[str]
    dims: dict[str, list[str]]


_kept: dict[str, _Kept] = {}


@cache
def _release() -> str:
    """All but the record that a compiled model depends on."""
    package = Path(__file__).parents[1]
    files = sorted([*package.glob("model/**/*.py"), *package.glob("backend/*.py")])
    ours = sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    return repr([KERNEL_VERSION, ours, *map(version, ("pymc", "pytensor", "numba")), os.environ.get("PYTENSOR_FLAGS")])


def _file(structure: str) -> Path:
    return cache_file(f"model_{sha256(f'{_release()} {structure}'.encode()).hexdigest()[:32]}.json")


def _loaded(structure: str) -> _Kept | None:
    with suppress(OSError, ValueError, KeyError):
        about = json.loads(_file(structure).read_bytes())
        density, expansion = map(native, ("density", "expansion"), [about["kinds"]] * 2, about["keys"])
        if density and expansion:
            compiled = Compiled(density, expansion, about["keys"], about["kinds"], about["jitter"])
            return _Kept(compiled, about["data"], about["dims"])
    return None


def density_from(recipe: Recipe) -> Density:
    """The model of the standards. Only the first record of its structure on a machine needs PyMC."""
    if (kept := _kept.get(structure := recipe.structure) or _loaded(structure)) is None:
        from dyncal_pymc.backend.pytensor_graph import compile_model
        from dyncal_pymc.model.standards import standards_model

        kept = _Kept(*compile_model(lambda: standards_model(recipe)))
        about = {name: getattr(kept.compiled, name) for name in ("keys", "kinds", "jitter")}
        keep(_file(structure), json.dumps(about | {"data": kept.data, "dims": kept.dims}))
    compiled, names, dims = _kept[structure] = kept
    shapes = {name: tuple(recipe.sizes[dim] for dim in own) for name, own in dims.items()}
    return Density.of(
        compiled, list(map(recipe.value, names)), {name: shapes[name] for name in compiled.jitter}, shapes
    )
