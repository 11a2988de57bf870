"""Records simulated from a fit's priors, with the real record's standards and times, and about its typical curve."""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.pointwise import standards_in_order
from dyncal_pymc.inversion.prior_paths import PriorPaths
from dyncal_pymc.results.posterior import Posterior

TYPICAL_DRAWS = 100


class PriorRecords(NamedTuple):
    """``responses`` are in the user's units, shaped (draw, row of ``problem.standards``)."""

    paths: PriorPaths
    responses: FloatArray


def prior_records(posterior: Posterior, draws: dict[str, FloatArray], seed: int) -> PriorRecords:
    """One record for each of these standardised draws from the priors."""
    problem = posterior.problem
    model = problem.state_space
    fitted = posterior.standards_paths.about(TYPICAL_DRAWS).coefficients(np.unique(model.step))
    typical = np.median(np.concatenate(list(fitted)).mean(axis=0), axis=0)
    paths = PriorPaths.starting_at(typical, model, draws, seed)
    responses = paths.readings()[:, standards_in_order(problem, model)]
    return PriorRecords(paths, problem.units.y.outward(responses))
