"""Each standard's reading against all the others, for every draw: what LOO and the predictive checks need."""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.state_space_model import numeric_system, own_variances
from dyncal_pymc.statespace import predictive
from dyncal_pymc.statespace.residual_tests import left_out
from dyncal_pymc.threads import in_threads


class Pointwise(NamedTuple):
    """In the user's units, shaped (draw, row of ``problem.standards``)."""

    log_likelihood: FloatArray
    replicate: FloatArray


def log_jacobian(problem: Problem, y: FloatArray) -> FloatArray:
    """What turns the density of a standardised response into that of the user's ``y``."""
    return -np.log(problem.units.y.stretch(y) * np.ones(len(y)))


def pointwise(problem: Problem, paths: CurvePaths) -> Pointwise:
    """log p(reading | all the others, parameters), and a draw from that distribution."""
    state_space, shape = paths.state_space, (len(paths), len(problem.standards))
    standard = np.flatnonzero(state_space.which < 0)
    standard = standard[np.argsort(problem.standards.index.get_indexer(state_space.row[standard]))]
    found, jacobian = Pointwise(np.empty(shape), np.empty(shape)), log_jacobian(problem, problem.standards.y.to_numpy())

    def work(rows: slice) -> None:
        rng = np.random.default_rng([paths.seed, rows.start, 1])
        for draw in range(len(paths))[rows]:
            values = paths.draw(draw)
            system = numeric_system(state_space, values, None if paths.x0 is None else paths.x0[draw])
            residual, variance = (column[standard] for column in left_out(system))
            own, weighted = (column[standard] for column in own_variances(state_space, values))
            spread = (np.maximum(variance - weighted, 0), own, values.get("noise_df"))
            found.log_likelihood[draw] = predictive.log_density(residual, *spread) + jacobian
            found.replicate[draw] = state_space.y[standard] - residual + predictive.draw_errors(*spread, rng)
        found.replicate[rows] = problem.units.y.outward(found.replicate[rows])

    for _ in in_threads(work, paths.blocks()):
        pass
    return found


def residuals(problem: Problem, paths: CurvePaths) -> FloatArray:
    """Each standard's leave-one-out residual in sds, at the median parameters. An outlier's own weight is left out."""
    state_space, values = paths.state_space, paths.medians()
    residual, variance = left_out(numeric_system(state_space, values))
    own, weighted = own_variances(state_space, values)
    scores = residual / np.sqrt(np.maximum(variance - weighted, 0) + own)
    return scores[np.argsort(problem.standards.index.get_indexer(state_space.row))]
