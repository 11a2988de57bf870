"""From draws of the instrument's parameters, however they were made, to draws of the unknowns."""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.flags import flag_unknowns
from dyncal_pymc.errors import Handled
from dyncal_pymc.inference.options import Options
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.inversion.pilot import PILOT_DRAWS
from dyncal_pymc.inversion.second_stage import UnknownDraws, draw_values, without_a_root
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.state_space_model import StateSpaceModel
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.posterior import Posterior, flattened
from dyncal_pymc.results.quantiles import thinning

MOST_VALUES = 2**26


class SecondStage(NamedTuple):
    """The unknowns that have a root, their draws, the paths under them, and which draws of each chain were used."""

    problem: Problem
    values: UnknownDraws
    paths: CurvePaths
    kept: slice

    def draws(self, variables: dict[str, FloatArray], statistics: dict[str, np.ndarray]) -> tuple[Posterior, list[str]]:
        """The whole posterior, given the first stage's, and a warning if it had to be thinned."""
        problem, values, paths, kept = self
        chains, length = variables["noise_var"].shape
        variables = {name: draws[:, kept] for name, draws in variables.items()}
        variables |= {name: draws.reshape(chains, -1, *draws.shape[1:]) for name, draws in values.pooling.items()}
        flags = flag_unknowns(problem, values, paths, values.x)
        statistics = {name: column[:, kept] for name, column in statistics.items()}
        draws = Posterior(problem, variables, statistics, values.x, paths, paths, flags)
        return draws, thinned(len(problem.rows), len(values.x), chains * length) * (kept.step > 1)


def thinned(unknowns: int, kept: int, drawn: int) -> list[str]:
    return [
        Handled(
            f"To fit in memory, the {unknowns:,} unknowns have {kept:,} draws each and not {drawn:,}, so their "
            "intervals' ends are rougher. Split the record in time if you need more."
        )
    ] * (kept < drawn)


def paths_of(
    problem: Problem,
    variables: dict[str, FloatArray],
    options: Options,
    x0: FloatArray | None = None,
    state_space: StateSpaceModel | None = None,
) -> CurvePaths:
    """The paths for variables shaped (chain, draw, ...). With ``x0``, those of the joint model."""
    state_space = state_space or arrange(problem, joint=x0 is not None)
    parameters = flattened({name: draws for name, draws in variables.items() if name in problem.parameters})
    block = block_size(state_space, len(problem.unknowns.readings.y))
    return CurvePaths(
        state_space, parameters, options.smooth, options.stream("paths" if x0 is None else "joint paths"), block, x0
    )


def second_stage(
    problem: Problem, variables: dict[str, FloatArray], options: Options, progress: Progress, flags_only: bool = False
) -> SecondStage:
    """Draw a path and the unknowns for each draw of the standardised variables."""
    chains, length = variables["noise_var"].shape
    kept = thinning(chains, length, len(problem.rows), MOST_VALUES)
    paths = paths_of(problem, {name: draws[:, kept] for name, draws in variables.items()}, options)
    return read_on(problem, paths, progress, flags_only)._replace(kept=kept)


def read_on(problem: Problem, paths: CurvePaths, progress: Progress, flags_only: bool = False) -> SecondStage:
    """Draw the unknowns on each path. With ``flags_only``, they get just enough draws to be flagged by."""
    trial = paths.about(PILOT_DRAWS)
    if pooled := problem.unknowns.pooled:
        # A response with no root would drag those that it is pooled with.
        problem = problem.keeping(
            ~without_a_root(paths, problem.unknowns, draw_values(trial, problem.unknowns.each_alone()))
        )
    with progress.stage("Reading the unknowns", len(paths)) as advance:
        values = draw_values(trial if flags_only else paths, problem.unknowns, advance)
    if not pooled and np.any(lost := without_a_root(paths, problem.unknowns, values)):
        problem, values = problem.keeping(~lost), values.take(~lost)
    return SecondStage(problem, values, paths, slice(None, None, 1))
