"""Bayesian calibration of instruments that drift.

>>> import dyncal_pymc as dc
>>> fit = dc.calibrate(dc.example("cadmium"), seed=1, progress=False)
>>> fit.unknowns().estimate.round().tolist()
[10.0]

Each name is imported when first used, so that reading a file does not wait for PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dyncal_pymc.backend.pytensor_settings import provide_folder as _provide_folder

if TYPE_CHECKING:
    from dyncal_pymc.calibration import calibrate
    from dyncal_pymc.data.examples import example
    from dyncal_pymc.data.scenarios import Scenario
    from dyncal_pymc.data.simulation import simulate
    from dyncal_pymc.data.table import Data
    from dyncal_pymc.errors import CalibrationWarning, DataError
    from dyncal_pymc.fit import Fit, load
    from dyncal_pymc.io.reading.reader import read
    from dyncal_pymc.model.distributions.drifting_regression import DriftingRegression
    from dyncal_pymc.model.spec import Spec
    from dyncal_pymc.pymc_model.building import build_model
    from dyncal_pymc.studies.batch import calibrate_each
    from dyncal_pymc.studies.comparison import compare
    from dyncal_pymc.studies.crosscheck import crosscheck
    from dyncal_pymc.studies.standard_addition import standard_addition
    from dyncal_pymc.studies.study import study
    from dyncal_pymc.studies.validation import validate
    from dyncal_pymc.studies.validation.result import Validation

__all__ = [
    "CalibrationWarning",
    "Data",
    "DataError",
    "DriftingRegression",
    "Fit",
    "Scenario",
    "Spec",
    "Validation",
    "build_model",
    "calibrate",
    "calibrate_each",
    "compare",
    "crosscheck",
    "example",
    "load",
    "read",
    "simulate",
    "standard_addition",
    "study",
    "validate",
]

# The module that defines each public name.
_MODULES = {
    "CalibrationWarning": "errors",
    "Data": "data.table",
    "DataError": "errors",
    "DriftingRegression": "model.distributions.drifting_regression",
    "Fit": "fit",
    "Scenario": "data.scenarios",
    "Spec": "model.spec",
    "Validation": "studies.validation",
    "build_model": "pymc_model.building",
    "calibrate": "calibration",
    "calibrate_each": "studies.batch",
    "compare": "studies.comparison",
    "crosscheck": "studies.crosscheck",
    "example": "data.examples",
    "load": "fit",
    "read": "io.reading.reader",
    "simulate": "data.simulation",
    "standard_addition": "studies.standard_addition",
    "study": "studies.study",
    "validate": "studies.validation",
}

# This must come before anything imports PyTensor.
_provide_folder()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("dyncal-pymc")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_MODULES[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
