"""From a record's model to the sampler that was asked for, building and compiling as little as it can."""

import sys
from pathlib import Path

import cloudpickle
import joblib
import numpy as np
import pymc as pm
import pytensor

from dyncal_pymc.backend.numba_kernels import IS_COMPILING, KERNEL_FOLDER, WHY_NOT_KEPT, version_of
from dyncal_pymc.backend.pytensor_settings import using_pytensor
from dyncal_pymc.errors import DataError
from dyncal_pymc.inference.density import Density, Graph
from dyncal_pymc.inference.nuts_run import Sampler, Target
from dyncal_pymc.inference.samplers import NutpieSampler, PymcSampler
from dyncal_pymc.model.paper_model import calibration_model
from dyncal_pymc.model.spec import added_components

_by_structure: dict[str, Graph] = {}
_on_disk = joblib.Memory(KERNEL_FOLDER if IS_COMPILING and not WHY_NOT_KEPT else None, verbose=0)


def sampler_for(choice: str, target: Target) -> Sampler:
    """Return the sampler of that name, ready to sample ``target``."""
    with using_pytensor():
        if choice == "pymc":
            model = _built(target)
            return PymcSampler(model, _density_of(model))
        return NutpieSampler(_density(target), private=choice == "auto")


def _built(target: Target) -> pm.Model:
    model = calibration_model(target.inputs, target.unknowns, reusable=True)
    if model.discrete_value_vars:
        raise DataError("NUTS cannot sample a discrete prior. Use a continuous one, or dc.build_model.")
    return model


def _density(target: Target) -> Density:
    """A model of the standards with none of a user's code in it need not even be built again."""
    inputs = target.inputs
    if target.unknowns is not None or inputs.spec.priors or added_components(inputs.spec):
        return _density_of(_built(target))
    if inputs.structure not in _by_structure:
        _by_structure[inputs.structure] = cloudpickle.loads(_pickled_graph(inputs.structure, _versions(), target))
    graph = _by_structure[inputs.structure]
    return Density.of(graph, [inputs.value(tensor.name) for tensor in graph.data])


def _versions() -> str:
    """Return what changes whenever the code that makes a graph does."""
    ours = version_of(sorted(Path(__file__).parents[1].rglob("*.py")))
    return repr([ours, sys.version, *(library.__version__ for library in (np, pm, pytensor))])


@_on_disk.cache(ignore=["target"])
def _pickled_graph(structure: str, versions: str, target: Target) -> bytes:
    """Return it rewritten, and without the record. PyTensor keeps compiled code, but rewrites anew in each process."""
    graph = Graph(_built(target))
    del graph.shared
    _ = graph.prepare, graph.function, graph.expand
    return bytes(cloudpickle.dumps(graph))


def _density_of(model: pm.Model) -> Density:
    graph = Graph(model)
    return Density.of(graph, [variable.get_value() for variable in graph.shared])
