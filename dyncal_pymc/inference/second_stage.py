"""From draws of the instrument's parameters, however they were made, to draws of the unknowns."""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.histories import Paths, block_size
from dyncal_pymc.core.layout import Layout
from dyncal_pymc.core.summary import thinning
from dyncal_pymc.core.values import Values, draw_values, without_a_root
from dyncal_pymc.errors import Handled
from dyncal_pymc.inference.options import Options
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.guide import PILOT_DRAWS
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.draws import Draws, flattened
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
        variables |= {name: draws.reshape(chains, -1, *draws.shape[1:]) for name, draws in values.pooling.items()}
        flags = flag_unknowns(problem, values, paths, values.x)
        statistics = {name: column[:, kept] for name, column in statistics.items()}
        draws = Draws(problem, variables, statistics, values.x, paths, paths, flags)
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
    layout: Layout | None = None,
) -> Paths:
    """The paths for variables shaped (chain, draw, ...). With ``x0``, those of the joint model."""
    layout = layout or arrange(problem, joint=x0 is not None)
    parameters = flattened({name: draws for name, draws in variables.items() if name in problem.parameters})
    block = block_size(layout, len(problem.unknowns.readings.y))
    return Paths(
        layout, parameters, options.smooth, options.stream("paths" if x0 is None else "joint paths"), block, x0
    )


def second_stage(
    problem: Problem, variables: dict[str, FloatArray], options: Options, progress: Progress, flags_only: bool = False
) -> Stage:
    """Draw a path and the unknowns for each draw of the standardised variables."""
    chains, length = variables["noise_var"].shape
    kept = thinning(chains, length, len(problem.rows), MOST_VALUES)
    paths = paths_of(problem, {name: draws[:, kept] for name, draws in variables.items()}, options)
    return read_on(problem, paths, progress, flags_only)._replace(kept=kept)


def read_on(problem: Problem, paths: Paths, progress: Progress, flags_only: bool = False) -> Stage:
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
    return Stage(problem, values, paths, slice(None, None, 1))
