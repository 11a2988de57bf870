"""A fit's draws extended to a longer record without sampling, and its reported results kept as they were."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inference.reading_unknowns import paths_of, read_on
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.state_space_model import StateSpaceModel
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.posterior import POOLING, Posterior, WeightedDraws
from dyncal_pymc.statespace.importance_weights import resample, weight_share
from dyncal_pymc.updating.filter_update import FilterUpdate


def renumbered(before: Data, data: Data) -> IntArray:
    """Where each unknown of a record is in a longer one."""
    readings = before.unknown_readings
    first = readings.index[np.diff(readings.unknown, prepend=-1) > 0]
    return np.asarray(data.unknown_readings.unknown[first])


def unreported(before: Data, problem: Problem) -> BoolArray:
    """Which of a problem's unknowns had no reading in the record ``before``."""
    return ~np.isin(problem.rows, renumbered(before, problem.data)[before.unknowns.n > 0])


def to_read(problem: Problem, wanted: BoolArray) -> Problem:
    """The unknowns that must be drawn for the sake of those ``wanted``: all of them, if they are pooled."""
    return problem if problem.unknowns.pooled else problem.keeping(wanted)


def _recent_paths(draws: Posterior, problem: Problem, whole: CurvePaths) -> CurvePaths | None:
    """Paths that start where the fit's filters stand, if no unknown lies before that."""
    before, state_space, unknowns = draws.standards_paths.state_space, whole.state_space, problem.unknowns
    last = int(before.step[-1])
    if (
        problem.shared is not None
        or (unknowns.time < before.times[last]).any()
        or (unknowns.group < before.group[last]).any()
    ):
        return None
    new = ~np.isin(state_space.row, before.row)
    weights = {name: values[:, new] for name, values in whole.parameters.items() if name == "noise_weight"}
    stretch = state_space.stretch(new, last)
    return CurvePaths(
        stretch,
        whole.lasting | weights,
        whole.smooth,
        whole.seed,
        block_size(stretch, len(unknowns.readings.y), len(whole)),
    )


def read_more(
    draws: Posterior, problem: Problem, whole: CurvePaths, chosen: IntArray, seed: int, progress: Progress
) -> Posterior:
    """The unknowns of ``problem`` on the paths ``whole``, whose draws are those ``chosen`` from the fit's pool."""
    paths = replace(whole, seed=seed)
    if (recent := _recent_paths(draws, problem, paths)) is not None:
        paths = replace(recent, origin=draws.carried.ends.take(chosen))
    found = read_on(problem, paths, progress).draws({"noise_var": whole.parameters["noise_var"][None]}, {})[0]
    shape = draws.variables["noise_var"].shape[0], -1
    pooling = {name: v.reshape(*shape, *v.shape[2:]) for name, v in found.variables.items() if name in POOLING}
    return replace(draws, problem=found.problem, variables=draws.variables | pooling, x0=found.x0, flags=found.flags)


def reweighted(
    draws: Posterior,
    problem: Problem,
    state_space: StateSpaceModel,
    carried: FilterUpdate,
    options: Options,
    progress: Progress,
) -> Posterior:
    """The draws after the new standards, with the unknowns of ``problem`` read on them."""
    pool, before, purpose = draws.carried, draws.paths.state_space, f"update to {len(problem.data.table)}"
    variables, chosen = dict(pool.variables), pool.chosen
    if len(state_space.row) > len(before.row):
        chosen = resample(carried.log_weights, options.generator(purpose))
    if "noise_weight" in variables:
        rows = pd.Index(np.append(before.row, state_space.row[~np.isin(state_space.row, before.row)]))
        weights = np.concatenate([variables["noise_weight"], carried.noise_weight], axis=1)
        variables["noise_weight"] = weights.take(rows.get_indexer(state_space.row), axis=1)

    def resampled(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: v[chosen].reshape(*draws.variables["noise_var"].shape, *v.shape[1:]) for name, v in arrays.items()
        }

    whole = paths_of(problem, shown := resampled(variables), options, None, state_space)
    found = read_more(
        replace(draws, variables=shown, pool=pool), problem, whole, chosen, options.stream(purpose), progress
    )
    share, diagnostics = weight_share(carried.log_weights), dict(draws.diagnostics)
    diagnostics["effective_size"] *= share / weight_share(pool.log_weights)
    return replace(
        found,
        statistics=resampled(pool.statistics),
        paths=whole,
        standards_paths=whole,
        diagnostics=diagnostics,
        pool=WeightedDraws(variables, pool.statistics, carried.log_weights, carried.ends, chosen),
    )


def keeping_reported(old: Posterior, new: Posterior, everyone: Problem) -> Posterior:
    """``new``, with the draws and flags of ``old`` for each unknown that it had. ``everyone`` has all the unknowns."""
    fresh = np.flatnonzero(np.isin(new.problem.rows, everyone.rows[unreported(old.problem.data, everyone)]))
    rows = np.append(renumbered(old.problem.data, everyone.data)[old.problem.rows], new.problem.rows[fresh])
    problem = everyone.keeping(np.isin(everyone.rows, rows))
    order, flags = pd.Index(rows).get_indexer(problem.rows), [*old.flags, *(new.flags[i] for i in fresh)]
    x0 = np.concatenate([old.x0, new.x0[:, fresh]], axis=1)
    x0 = x0 if (np.diff(order) > 0).all() else x0.take(order, axis=1)
    return replace(new, problem=problem, x0=x0, flags=[flags[i] for i in order])
