"""``build_model``: any spec as an ordinary ``pm.Model``, in the user's units. ``Fit.model`` gives the same."""

import pymc as pm

from dyncal_pymc.backend.pytensor_settings import using_pytensor
from dyncal_pymc.data.table import Data
from dyncal_pymc.findings import Finding, raise_warnings
from dyncal_pymc.inversion.joint_start import pilot
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.pymc_model.calibration_model import calibration_model
from dyncal_pymc.pymc_model.model_inputs import inputs_of
from dyncal_pymc.pymc_model.x0_prior import UnknownsPrior
from dyncal_pymc.standardising.curve_choice import choose_curve
from dyncal_pymc.standardising.problem import Problem, checked_spec, prepare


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


def build_model(data: Data, spec: Spec | None = None, *, joint: bool = True) -> pm.Model:
    """Return the model for a record, with the curve integrated out, to sample or extend as you like.

    Its variables and the observed ``y`` are in the units of the data, and drift is per ``time_unit``.

    Args:
        data: The readings.
        spec: The model, with any priors of your own. By default the adaptive one, with the curve chosen.
        joint: Whether the unknowns and their readings are in it, or the standards alone.

    >>> from dyncal_pymc import example
    >>> build_model(example("cadmium"), Spec.paper()).free_RVs
    [noise_var, drift_var, x0]
    """
    problem = prepare(data, choose_curve(data, checked_spec(data, spec)).spec)
    if joint:
        problem = problem.flag_unsupported_censoring()
    model, of_unknowns = model_of(problem, joint)
    raise_warnings([*problem.findings, *of_unknowns])
    return model
