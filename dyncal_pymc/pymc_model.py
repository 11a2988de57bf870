"""``build_model``: any spec as an ordinary ``pm.Model``, in the user's units. See ``model/paper_model.py``."""

import pymc as pm

from dyncal_pymc.data.table import Data
from dyncal_pymc.findings import raise_warnings
from dyncal_pymc.inference.sampled_model import model_of
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.standardising.curve_choice import choose_curve
from dyncal_pymc.standardising.problem import checked_spec, prepare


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
