"""From draws of the variances, however they were made, to draws of the unknowns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dyncal_pymc.core.compiled import BoolArray, FloatArray
from dyncal_pymc.core.summary import thinning
from dyncal_pymc.core.unknowns import Paths, Values, block_size, draw_values, out_of_reach
from dyncal_pymc.inference.options import Options
from dyncal_pymc.model.guide import PILOT_DRAWS
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.draws import Draws
from dyncal_pymc.results.flags import flag_unknowns

MOST_VALUES = 2**26


class Stage(NamedTuple):
    """The unknowns that have a root, their draws, the paths under them, and which draws of each chain were used."""

    problem: Problem
    values: Values
    paths: Paths
    kept: slice

    def draws(self, variables: dict[str, FloatArray], statistics: dict[str, np.ndarray]) -> tuple[Draws, list[str]]:
        """The whole posterior, given the first stage's, and a warning if it had to be thinned."""
        problem, values, paths, kept = self
        chains, length = variables["noise_var"].shape
        variables = {name: draws[:, kept] for name, draws in variables.items()}
        if problem.unknowns.prior is None and len(problem.rows):
            variables["x0_mean"], variables["x0_sd"] = values.prior.T.reshape(2, chains, -1)
        flags = flag_unknowns(problem, values, paths, values.x)
        statistics = {name: column[:, kept] for name, column in statistics.items()}
        thinned = (
            f"To fit in memory, the {len(problem.rows):,} unknowns have {len(values.x):,} draws each and not "
            f"{chains * length:,}, so their intervals' ends are rougher. Split the record in time if you need more."
        )
        return Draws(problem, variables, statistics, values.x, paths, flags), [thinned] * (kept.step > 1)


def _with_a_root(problem: Problem, values: Values, paths: Paths) -> BoolArray:
    return ~out_of_reach(problem.unknowns, values.belief, float(paths.noise_var.mean()))


def second_stage(
    problem: Problem,
    noise_var: FloatArray,
    drift_var: FloatArray,
    options: Options,
    progress: Progress,
    flags_only: bool = False,
) -> Stage:
    """Draw a path and the unknowns for standardised variances shaped (chain, draw).

    With ``flags_only``, the unknowns get just enough draws to be flagged by.
    """
    kept = thinning(len(noise_var), noise_var.shape[1], len(problem.rows), MOST_VALUES)
    variances = noise_var[:, kept].flatten(), drift_var[:, kept].flatten()
    block = block_size(problem.series, problem.unknowns)
    paths = Paths(problem.series, *variances, options.smooth, options.stream("paths"), block)
    few = slice(None, None, max(1, len(paths.noise_var) // PILOT_DRAWS))
    trial = replace(paths, noise_var=paths.noise_var[few], drift_var=paths.drift_var[few])
    if learnt := problem.unknowns.prior is None:
        # A response with no root would drag the learnt prior, and with it every other unknown.
        problem = problem.keeping(_with_a_root(problem, draw_values(trial, problem.unknowns.with_fixed_prior()), paths))
    with progress.stage("Reading the unknowns", len(paths.noise_var)) as advance:
        values = draw_values(trial if flags_only else paths, problem.unknowns, advance)
    if not learnt and not np.all(found := _with_a_root(problem, values, paths)):
        problem, values = problem.keeping(found), values.take(found)
    return Stage(problem, values, paths, kept)
