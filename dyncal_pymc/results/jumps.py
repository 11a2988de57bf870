"""When the curve jumped, and how surely."""

import numpy as np
import pandas as pd

from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.state_space_model import drift_rates, jump_variances, scatter
from dyncal_pymc.polynomials import powers

DRAWS = 1000


def jump_table(problem: Problem, paths: CurvePaths) -> pd.DataFrame:
    """A row for each gap between runs. It holds a jump if that is larger than both the noise and ordinary drift."""
    state_space, few = paths.state_space, paths.about(DRAWS)
    probability, lengths = np.zeros(len(state_space.gaps)), np.diff(state_space.gaps)[:, 0]
    for draw in range(len(few) if len(lengths) else 0):
        values = few.draw(draw)
        base = scatter(state_space, values, state_space.x, state_space.known)
        ordinary = np.maximum(base.mean(), lengths * np.max(drift_rates(state_space, values)))
        probability += (jump_variances(state_space, values, base) > ordinary) / len(few)

    rows = powers(problem.series.x, state_space.terms)
    top, ends = rows[np.argmax(rows @ problem.signal)], np.searchsorted(problem.series.times, state_space.gaps)
    steps = np.searchsorted(state_space.times, problem.series.times, side="right") - 1
    responses = problem.units.y.outward(np.concatenate([block @ top for block in few.coefficients(steps)])).mean(axis=0)
    columns = {
        "after": problem.times[ends[:, 0]],
        "before": problem.times[ends[:, 1]],
        "probability": probability.round(4),
    }
    return pd.DataFrame(columns | {"change": np.diff(responses[ends])[:, 0]})
