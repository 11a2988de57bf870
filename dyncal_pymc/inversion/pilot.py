"""What the standards alone say of each unknown. The joint model takes its branch and its starting point from here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import Handled, counted, listed
from dyncal_pymc.inversion.curve_paths import CurvePaths, block_size
from dyncal_pymc.inversion.prior_pull import NOTABLE, expected_pull
from dyncal_pymc.inversion.second_stage import UnknownDraws, draw_values, without_a_root
from dyncal_pymc.model.arrangement import arrange
from dyncal_pymc.model.curves.roots import FAR
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.statespace.residual_tests import FREE_RATIO, most_likely

PILOT_DRAWS = 200


class SamplerGuide(NamedTuple):
    """For each unknown, standardised: the ends of its branch, and about where its reading puts it."""

    lower: FloatArray
    upper: FloatArray
    guess: FloatArray
    spread: FloatArray
    track_sd: FloatArray


def guide_from(problem: Problem, values: UnknownDraws) -> SamplerGuide:
    """The guide that a two-stage fit gives."""
    lower, upper = problem.unknowns.landmarks(values.belief.mean).branch.T
    low, guess, high = np.quantile(values.x, [0.16, 0.5, 0.84], axis=0)
    spread = np.maximum((high - low) / 2, 1 / FAR**2)
    track_sd = np.nan_to_num(np.median(values.pooling.get("track_sd", np.empty((1, 0))), axis=0), nan=1.0)
    return SamplerGuide(lower, upper, np.clip(guess, lower, upper), spread, track_sd)


def _rough_paths(problem: Problem) -> CurvePaths:
    """Paths of the paper's model at its most likely variances, with the spec's own curve."""
    spec = replace(
        problem.spec, drift=True, free_drift=False, run_effects=False, run_window=None, standard_errors=False, priors={}
    )
    simple = replace(problem, spec=spec)
    peak = most_likely(problem.series, problem.max_noise_var, FREE_RATIO if problem.spec.free_drift else 1.0)
    rough = {"noise_var": peak.noise_var, "drift_var": peak.drift_var}
    if problem.logistic is not None:
        rough |= {"midpoint": problem.logistic[0], "hill_slope": problem.logistic[1] / problem.steepness}
    state_space, parameters = arrange(simple), {name: np.full(PILOT_DRAWS, value) for name, value in rough.items()}
    return CurvePaths(state_space, parameters, True, 0, block_size(state_space, len(problem.unknowns.readings.y)))


def pilot(problem: Problem) -> tuple[Problem, SamplerGuide, list[str]]:
    """From a quick fit at the most likely variances: the unknowns that have a root, their guide, and warnings."""
    paths = _rough_paths(problem)
    values = draw_values(paths, problem.unknowns.each_alone())
    lost = without_a_root(paths, problem.unknowns, values)
    warnings = [no_root_warning(problem.data, problem.rows[lost], "left out of the model")] if lost.any() else []
    problem, values = problem.keeping(~lost), values.take(~lost)
    unknowns = problem.unknowns
    guide = guide_from(problem, draw_values(paths, unknowns) if (unknowns.track >= 0).any() else values)
    if len(unknowns.y) and not unknowns.pooled and problem.logistic is None and "x0" not in problem.spec.priors:
        curves = np.concatenate([paths.curves(rows, *unknowns.moments)[0] for rows in paths.blocks()])
        pull = expected_pull(curves[:, unknowns.when], guide.guess, paths.parameters["noise_var"][0], unknowns)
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
    return Handled(
        f"No value on the curve gives the response of {counted(len(rows), 'unknown')} ({listed(places)}), so "
        f"{'it is' if len(rows) == 1 else 'they are'} {outcome}. Check the reading, or dilute the sample and read it "
        "again."
    )
