"""Tables that a component makes of its own part of a fit, such as when the curve jumped."""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.components.base.evidence import PosteriorView
from dyncal_pymc.model.preparation.problem import Problem

DRAWS = 1000


def component_table(name: str, problem: Problem, paths: CurvePaths, prob: float = 0.95) -> pd.DataFrame | None:
    """The table of this name, or None if no component has one."""
    for component in problem.components:
        if component.table_name == name:
            return component.table(_view(problem, paths.about(DRAWS), prob))
    return None


def _view(problem: Problem, paths: CurvePaths, prob: float) -> PosteriorView:
    steps = np.searchsorted(paths.state_space.times, problem.series.times, side="right") - 1

    def mean_responses(powers: FloatArray) -> FloatArray:
        responses = np.concatenate([block @ powers for block in paths.coefficients(steps)])
        return problem.units.y.outward(responses).mean(axis=0)

    equations = paths.equations()
    return PosteriorView(problem, equations.steps(), equations.fastest_rate(), mean_responses, prob)
