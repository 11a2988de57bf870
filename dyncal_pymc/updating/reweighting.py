"""A posterior carried through new standards without sampling.

For parameters θ, old standards y and new standards y*,

    p(θ | y, y*) ∝ p(y* | y, θ) p(θ | y).

So each draw of θ is weighted by the likelihood of the new standards, which its own Kalman filter gives
(``filter_update``). The draws are then resampled by their weights, and the new unknowns are read on them.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.inference.two_stages import paths_of
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.posterior import Posterior, WeightedDraws
from dyncal_pymc.standardising.problem import Problem
from dyncal_pymc.statespace.importance_weights import resample, weight_share
from dyncal_pymc.updating.filter_update import FilterUpdate
from dyncal_pymc.updating.predict import read_new_unknowns


def _for_every_row(old: FloatArray, new: FloatArray, old_rows: IntArray, rows: IntArray) -> FloatArray:
    """Return draws that have a column for each old reading, and for each new one, in the order of ``rows``."""
    new_rows = rows[~np.isin(rows, old_rows)]
    order = pd.Index(np.append(old_rows, new_rows)).get_indexer(rows)
    return np.concatenate([old, new], axis=1).take(order, axis=1)


def _resampled(arrays: dict[str, np.ndarray], chosen: IntArray, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """Return the ``chosen`` draws of each array, arranged as (chain, draw, ...)."""
    return {name: draws[chosen].reshape(*shape, *draws.shape[1:]) for name, draws in arrays.items()}


def reweighted(
    posterior: Posterior,
    problem: Problem,
    state_space: StateSpaceModel,
    filter_update: FilterUpdate,
    options: Options,
    progress: Progress,
) -> Posterior:
    """Return the posterior after the new standards, with the unknowns of ``problem`` read on it."""
    pool = posterior.carried
    old_rows = posterior.paths.state_space.row
    purpose = f"update to {len(problem.data.table)}"

    chosen = pool.chosen
    if len(state_space.row) > len(old_rows):
        chosen = resample(filter_update.log_weights, options.generator(purpose))
    pool_variables = dict(pool.variables)
    for name in state_space.by_reading:
        pool_variables[name] = _for_every_row(
            pool_variables[name], filter_update.reading_weights, old_rows, state_space.row
        )
    for name, new in filter_update.by_calibration.items():
        pool_variables[name] = np.concatenate([pool_variables[name], new], axis=1)

    variables = _resampled(pool_variables, chosen, posterior.shape)
    paths = paths_of(problem, variables, options, None, state_space)
    resampled = replace(posterior, variables=variables, pool=pool)
    found = read_new_unknowns(resampled, problem, paths, chosen, options.stream(purpose), progress)

    diagnostics = dict(posterior.diagnostics)
    diagnostics["effective_size"] *= weight_share(filter_update.log_weights) / pool.share
    return replace(
        found,
        statistics=_resampled(pool.statistics, chosen, posterior.shape),
        paths=paths,
        standards_paths=paths,
        diagnostics=diagnostics,
        pool=WeightedDraws(pool_variables, pool.statistics, filter_update.log_weights, filter_update, chosen),
    )
