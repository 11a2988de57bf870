"""The flag ``prior_matters``: an unknown whose prior has moved it, or has set the width of its interval.

The prior is centred on the standards. A reading far outside them is pulled inward, and under heavy tails it may even be
taken for an outlier, so that the result is little but the prior.
"""

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.errors import counted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.second_stage import UnknownDraws
from dyncal_pymc.standardising.problem import Problem

# A shift of so many posterior sds takes a 95% interval's coverage to 92%.
MATERIAL_SHIFT = 0.5
# A posterior this wide, in prior sds, owes a quarter of its precision to the prior.
MATERIAL_WIDTH = 0.5
# A value whose response is so many sds from every one of its readings was not found from them.
OVERRULED = 4.0


def prior_matters(
    problem: Problem, values: UnknownDraws, paths: CurvePaths, median: FloatArray, sd: FloatArray
) -> BoolArray:
    """For unknowns with this posterior ``median`` and ``sd``. A track is meant to move its readings."""
    unknowns = problem.unknowns
    moved = _overruled(problem, values, paths, median)
    if unknowns.prior is not None and "x0" not in problem.spec.priors:
        prior_mean, prior_sd = unknowns.prior
        # For normals, the prior's share of the precision is the squared ratio of the sds.
        share = np.minimum(sd / prior_sd, MATERIAL_WIDTH) ** 2
        shift = np.abs(median - prior_mean) * share / (1 - share)
        moved |= (shift > MATERIAL_SHIFT * sd) | (sd > MATERIAL_WIDTH * prior_sd)
    return moved & ~unknowns.tracked


def _overruled(problem: Problem, values: UnknownDraws, paths: CurvePaths, median: FloatArray) -> BoolArray:
    unknowns = problem.unknowns
    readings = unknowns.readings
    typical = paths.about(20).at_medians()
    mean, curve_var = values.curves.response(median[:, None])
    noise = typical.variance_at(median[readings.unknown], readings.stated_var, unknowns.time[readings.unknown])
    noise = noise * (1 + typical.persistent_share)
    misses = (unknowns.responses - mean[readings.unknown, 0]) / np.sqrt(noise + curve_var[readings.unknown, 0])
    all_above = unknowns.total((misses > OVERRULED).astype(float)) == unknowns.count
    all_below = unknowns.total((misses < -OVERRULED).astype(float)) == unknowns.count
    return all_above | all_below


def prior_warnings(flags: list[str]) -> list[Finding]:
    count = sum("prior_matters" in flag for flag in flags)
    if not count:
        return []
    return [
        caution(
            "prior_matters",
            f"The prior has shifted or narrowed the results of {counted(count, 'unknown')}, flagged prior_matters. The "
            "prior assumes that samples are similar to the standards. Give a wider prior with x0_prior=(mean, sd) "
            "(--x0-prior MEAN,SD), or add standards near those samples.",
        )
    ]
