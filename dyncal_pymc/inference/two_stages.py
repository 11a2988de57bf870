"""From draws of the instrument's parameters, however they were made, to a ``Posterior`` with its unknowns read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.diagnostics.flags import flag_unknowns
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.inversion.joint_start import PILOT_DRAWS
from dyncal_pymc.inversion.no_root import without_a_root
from dyncal_pymc.inversion.second_stage import UnknownDraws, corrected, draw_values
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.draws import thinning
from dyncal_pymc.results.posterior import Posterior, flattened
from dyncal_pymc.standardising.problem import Problem

# The most draws of unknowns that are held, over all unknowns.
MOST_VALUES = 2**26


class SecondStage(NamedTuple):
    """The unknowns that have a root, their draws, the paths under them, and which draws of each chain were used."""

    problem: Problem
    values: UnknownDraws
    paths: CurvePaths
    kept: slice

    def draws(
        self, variables: dict[str, FloatArray], statistics: dict[str, np.ndarray], whole: CurvePaths | None = None
    ) -> tuple[Posterior, list[Finding]]:
        """Return the whole posterior, given the first stage's, and a warning if it had to be thinned.

        If ``paths`` cover only the end of the record, ``whole`` are those of all the standards.
        """
        problem, values, paths, kept = self
        chains, length = variables["noise_var"].shape
        variables = {name: draws[:, kept] for name, draws in variables.items()}
        variables |= {name: draws.reshape(chains, -1, *draws.shape[1:]) for name, draws in values.pooling.items()}
        statistics = {name: column[:, kept] for name, column in statistics.items()}
        flags = flag_unknowns(problem, values, whole or paths, values.x)
        posterior = Posterior(problem, variables, statistics, values.x, paths, paths, flags)
        warnings = thinning_warnings(len(problem.rows), len(values.x), chains * length) if kept.step > 1 else []
        return posterior, warnings


def thinning_warnings(unknowns: int, kept: int, drawn: int) -> list[Finding]:
    if kept >= drawn:
        return []
    return [
        caution(
            "thinned",
            f"To fit in memory, the {unknowns:,} unknowns have {kept:,} draws each instead of {drawn:,}, so their "
            "interval limits are less precise. Split the record in time if you need more draws.",
        )
    ]


def paths_of(
    problem: Problem,
    variables: dict[str, FloatArray],
    options: Options,
    x0: FloatArray | None = None,
    state_space: StateSpaceModel | None = None,
) -> CurvePaths:
    """Return the paths for variables shaped (chain, draw, ...). With ``x0``, those of the joint model."""
    if state_space is None:
        state_space = problem.state_space if x0 is None else problem.joint_state_space()
    parameters = flattened({name: draws for name, draws in variables.items() if name in state_space.parameters})
    seed = options.stream("paths" if x0 is None else "joint paths")
    block = block_size(state_space, len(problem.unknowns.readings.y))
    return CurvePaths(state_space, parameters, options.smooth, seed, block, x0)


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
    problem = replace(problem, unknowns=corrected(paths, problem.unknowns))
    few_paths = paths.about(PILOT_DRAWS)
    pooled = problem.unknowns.pooled
    if pooled:
        # A response with no root would drag those that it is pooled with, so such are found first.
        each_alone = draw_values(few_paths, problem.unknowns.each_alone())
        problem = problem.keeping(~without_a_root(paths, problem.unknowns, each_alone))
    with progress.stage("Reading the unknowns", len(paths)) as advance:
        values = draw_values(few_paths if flags_only else paths, problem.unknowns, advance)
    if not pooled:
        lost = without_a_root(paths, problem.unknowns, values)
        if lost.any():
            problem = problem.keeping(~lost)
            values = values.take(~lost)
    return SecondStage(problem, values, paths, slice(None, None, 1))
