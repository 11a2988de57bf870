"""When the curve jumped, and how surely."""

import numpy as np
import pandas as pd

from dyncal_pymc.core.curves import powers
from dyncal_pymc.core.histories import Paths
from dyncal_pymc.core.layout import drift_rates, jump_variances, scatter
from dyncal_pymc.model.problem import Problem

DRAWS = 1000


def jump_table(problem: Problem, paths: Paths) -> pd.DataFrame:
    """A row for each gap between runs. It holds a jump if that is larger than both the noise and ordinary drift."""
    layout, few = paths.layout, paths.about(DRAWS)
    probability, lengths = np.zeros(len(layout.gaps)), np.diff(layout.gaps)[:, 0]
    for draw in range(len(few) if len(lengths) else 0):
        values = few.draw(draw)
        base = scatter(layout, values, layout.x, layout.known)
        ordinary = np.maximum(base.mean(), lengths * np.max(drift_rates(layout, values)))
        probability += (jump_variances(layout, values, base) > ordinary) / len(few)

    rows = powers(problem.series.x, layout.terms)
    top, ends = rows[np.argmax(rows @ problem.signal)], np.searchsorted(problem.series.times, layout.gaps)
    steps = np.searchsorted(layout.times, problem.series.times, side="right") - 1
    responses = problem.units.y.outward(np.concatenate([block @ top for block in few.coefficients(steps)])).mean(axis=0)
    columns = {
        "after": problem.times[ends[:, 0]],
        "before": problem.times[ends[:, 1]],
        "probability": probability.round(4),
    }
    return pd.DataFrame(columns | {"change": np.diff(responses[ends])[:, 0]})
