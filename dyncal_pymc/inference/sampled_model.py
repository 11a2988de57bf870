"""The PyMC model of a prepared record, in the user's units. ``build_model`` and ``Fit.model`` both give it."""

import pymc as pm

from dyncal_pymc.backend.pytensor_settings import using_pytensor
from dyncal_pymc.findings import Finding
from dyncal_pymc.inference.model_inputs import inputs_of
from dyncal_pymc.inference.x0_prior import UnknownsPrior
from dyncal_pymc.inversion.joint_start import pilot
from dyncal_pymc.model.paper_model import calibration_model
from dyncal_pymc.standardising.problem import Problem


def model_of(problem: Problem, joint: bool) -> tuple[pm.Model, list[Finding]]:
    """With ``joint`` it has the unknowns too, and there is a warning for any that had to be left out."""
    warnings: list[Finding] = []
    unknowns = None
    if joint and len(problem.rows):
        problem, guide, warnings = pilot(problem)
        # The pilot leaves out unknowns that no value explains, which may be all of them.
        unknowns = UnknownsPrior(problem, guide) if len(problem.rows) else None
    with using_pytensor():
        return calibration_model(inputs_of(problem, problem.units, joint=unknowns is not None), unknowns), warnings
