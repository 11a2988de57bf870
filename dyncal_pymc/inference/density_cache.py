"""The compiled model of the standards, kept for every later record of its structure.

Building the PyMC model and compiling it takes far longer than a small fit. So the machine code is kept on disk, with a
note of which arrays it takes. Only the first record of a structure on a machine needs PyMC at all.
"""

import json
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from dyncal_pymc.backend.c_callbacks import native
from dyncal_pymc.backend.compiled_density import Compiled, Density
from dyncal_pymc.backend.disk_cache import entry, keep, recall
from dyncal_pymc.backend.numba_kernels import KERNEL_VERSION
from dyncal_pymc.backend.pytensor_settings import flags_that_change_code
from dyncal_pymc.model.model_inputs import ModelInputs


class _KeptModel(NamedTuple):
    """A compiled model, the names of its data, and each variable's dimensions."""

    compiled: Compiled
    data: list[str]
    dims: dict[str, list[str]]


_in_memory: dict[str, _KeptModel] = {}


def cached_density(inputs: ModelInputs) -> Density:
    """The density of a model of the standards, which has none of a user's code in it."""
    structure = inputs.structure
    if structure not in _in_memory:
        _in_memory[structure] = _load(structure) or _compile_and_keep(inputs)
    compiled, data, dims = _in_memory[structure]
    shapes = {name: tuple(map(inputs.length, own)) for name, own in dims.items()}
    free = {name: shapes[name] for name in compiled.jitter}
    return Density.of(compiled, [inputs.value(name) for name in data], free, shapes)


@cache
def _release() -> str:
    """All but the record that a compiled model depends on."""
    package = Path(__file__).parents[1]
    files = sorted([*package.glob("model/**/*.py"), *package.glob("backend/*.py")])
    sources = sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    libraries = [version(name) for name in ("pymc", "pytensor", "numba")]
    return repr([KERNEL_VERSION, sources, *libraries, flags_that_change_code()])


def _note_file(structure: str) -> Path:
    return entry("model", _release(), structure)


def _load(structure: str) -> _KeptModel | None:
    content = recall(_note_file(structure))
    if content is None:
        return None
    note = json.loads(content)
    density_key, expansion_key = note["keys"]
    density = native("density", note["kinds"], density_key)
    expansion = native("expansion", note["kinds"], expansion_key)
    if density is None or expansion is None:
        return None
    compiled = Compiled(density, expansion, note["keys"], note["kinds"], note["jitter"])
    return _KeptModel(compiled, note["data"], note["dims"])


def _compile_and_keep(inputs: ModelInputs) -> _KeptModel:
    from dyncal_pymc.backend.pytensor_graph import compile_model
    from dyncal_pymc.model.paper_model import calibration_model

    compiled, data, dims = compile_model(lambda: calibration_model(inputs, density_only=True))
    note = {"keys": compiled.keys, "kinds": compiled.kinds, "jitter": compiled.jitter, "data": data, "dims": dims}
    keep(_note_file(inputs.structure), json.dumps(note).encode())
    return _KeptModel(compiled, data, dims)
