"""Each standard's reading against all the others, for every draw: what LOO and the predictive checks need.

The readings are not independent once the curve is integrated out, so the usual pointwise likelihood does not exist.
Its place is taken by p(reading | all the other readings, parameters), which the smoother gives for all at once. What
was sampled for the reading itself, such as an outlier's weight, is integrated out too.

The fit gave a blunder Cauchy's density, so LOO must weigh the draws by that. But a forecast could not have known it for
a blunder. So its density is scaled by the one factor under which LOO gives the forecast of an ordinary reading.
"""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.assembly.equations import system_of_draw
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.predictive import log_density
from dyncal_pymc.statespace.residual_tests import left_out
from dyncal_pymc.threads import in_threads


class Pointwise(NamedTuple):
    """In the user's units, shaped (draw, row of ``problem.standards``)."""

    log_likelihood: FloatArray
    replicate: FloatArray


def log_jacobian(problem: Problem, y: FloatArray) -> FloatArray:
    """Return what turns the density of a standardised response into that of the user's ``y``."""
    return -np.log(problem.units.y.stretch(y) * np.ones(len(y)))


def standards_in_order(problem: Problem, model: StateSpaceModel) -> IntArray:
    """Return the model's readings that are standards, in the order of ``problem.standards``."""
    standards = np.flatnonzero(model.is_standard)
    return standards[np.argsort(problem.standards.index.get_indexer(model.row[standards]))]


def pointwise(problem: Problem, paths: CurvePaths) -> Pointwise:
    """log p(reading | all the others, parameters), and a draw from that distribution."""
    standards = standards_in_order(problem, paths.state_space)
    jacobian = log_jacobian(problem, problem.standards.y.to_numpy())
    blunders = np.flatnonzero(paths.state_space.arrays.get("is_blunder", 0 * paths.state_space.y)[standards])
    log_likelihood = np.empty((len(paths), len(standards)))
    replicate = np.empty((len(paths), len(standards)))
    as_blunders = np.empty((len(paths), len(blunders)))

    def fill_block(rows: slice) -> None:
        rng = np.random.default_rng([paths.seed, rows.start, 1])
        equations = paths.equations(rows)
        systems = equations.system()
        ordinary = equations.for_each_reading(equations.ordinary_variance)[:, standards]
        weighted = equations.for_each_reading(equations.weighted_variance)[:, standards]
        for k, draw in enumerate(range(len(paths))[rows]):
            system = system_of_draw(systems, k)
            residuals, variances = left_out(system)
            residual = residuals[standards]
            curve_var = np.maximum(variances[standards] - weighted[k], 0)
            tails = equations.tails.of_draw(k)
            log_likelihood[draw] = tails.log_density(residual, curve_var, ordinary[k]) + jacobian
            if len(blunders):
                as_blunders[draw] = log_density(residual[blunders], curve_var[blunders], ordinary[k, blunders], df=1)
            replicate[draw] = system.y[standards] - residual + tails.draw_errors(curve_var, ordinary[k], rng)
        replicate[rows] = problem.units.y.outward(replicate[rows])

    for _ in in_threads(fill_block, paths.blocks()):
        pass
    log_ratios = log_likelihood[:, blunders] - as_blunders
    log_likelihood[:, blunders] = as_blunders + np.logaddexp.reduce(log_ratios) - np.log(len(paths))
    return Pointwise(log_likelihood, replicate)


def residuals(problem: Problem, paths: CurvePaths) -> FloatArray:
    """Return each standard's leave-one-out residual in sds, at the median parameters. Its own weight is left out."""
    equations = paths.at_medians()
    residual, variance = left_out(equations.one_system())
    curve_var = np.maximum(variance - equations.weighted_variance, 0)
    scores = residual / np.sqrt(curve_var + equations.ordinary_variance)
    return scores[standards_in_order(problem, paths.state_space)]
