"""What the standards alone say of each unknown. The joint model takes its branch and its starting point from here."""

from typing import NamedTuple

import numpy as np

from dyncal_pymc.core.checks import most_likely
from dyncal_pymc.core.compiled import FloatArray
from dyncal_pymc.core.curves import FAR
from dyncal_pymc.core.pull import NOTABLE, expected_pull
from dyncal_pymc.core.unknowns import Paths, Values, block_size, draw_values, out_of_reach
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed
from dyncal_pymc.model.problem import Problem

PILOT_DRAWS = 200


class Guide(NamedTuple):
    """For each unknown, standardised: the ends of its branch, and about where its reading puts it."""

    lower: FloatArray
    upper: FloatArray
    guess: FloatArray
    spread: FloatArray


def guide_from(problem: Problem, values: Values) -> Guide:
    """The guide that a two-stage fit gives."""
    lower, upper = problem.unknowns.landmarks(values.belief.mean).branch.T
    low, guess, high = np.quantile(values.x, [0.16, 0.5, 0.84], axis=0)
    spread = np.maximum((high - low) / 2, 1 / FAR**2)
    return Guide(lower, upper, np.clip(guess, lower, upper), spread)


def pilot(problem: Problem) -> tuple[Problem, Guide, list[str]]:
    """From a quick fit at the most likely variances: the unknowns that have a root, their guide, and warnings."""
    peak = most_likely(problem.series, problem.max_noise_var)
    variances = np.full(PILOT_DRAWS, peak.noise_var), np.full(PILOT_DRAWS, peak.drift_var)
    paths = Paths(problem.series, *variances, True, 0, block_size(problem.series, problem.unknowns))
    values = draw_values(paths, problem.unknowns.with_fixed_prior())
    lost = out_of_reach(problem.unknowns, values.belief, peak.noise_var)
    warnings = [no_root_warning(problem.data, problem.rows[lost], "left out of the model")] if lost.any() else []
    problem, values = problem.keeping(~lost), values.take(~lost)
    guide, unknowns = guide_from(problem, values), problem.unknowns
    if len(unknowns.y) and unknowns.prior is not None and "x0" not in problem.spec.priors:
        curves = np.concatenate([paths.curves(rows, unknowns.times)[0] for rows in paths.blocks()])
        pull = expected_pull(curves[:, unknowns.when], guide.guess, peak.noise_var, unknowns)
        if pull > NOTABLE:
            warnings.append(
                f"There are enough unknowns for their priors together to pull the curve by about {pull:.1f} sd from "
                'where the standards put it, which biases them all. Use dc.calibrate, or Spec(x0_prior="learnt").'
            )
    return problem, guide, warnings


def no_root_warning(data: Data, rows: np.ndarray, outcome: str) -> str:
    """Name the rows of ``data.unknowns`` that no value explains."""
    readings = data.unknown_readings
    places = [data.place(row) for row in readings[readings.unknown.isin(rows)].drop_duplicates("unknown").index]
    return (
        f"No value on the curve gives the response of {counted(len(rows), 'unknown')} ({listed(places)}), so "
        f"{'it is' if len(rows) == 1 else 'they are'} {outcome}. Check the reading, or dilute the sample and read it "
        "again."
    )
