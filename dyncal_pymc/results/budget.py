"""Where the unknowns' uncertainty comes from, found by switching its sources off one at a time.

With the standards' errors off, the curve's variance falls by their share. With drift off too, it falls by that of
drift. What remains is the curve's own error, from the noise in the standards' readings.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.curve_moments import CurveMoments, curve_moments
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.second_stage import reading_variances
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.record.unknowns import Unknowns
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.standardising.problem import Problem

SOURCES = ("reading noise", "curve", "drift", "standards")
DRAWS = 1000
MOST_UNKNOWNS = 300


def budget_table(variances: FloatArray) -> pd.DataFrame:
    """From variances in the units of x, shaped (source, unknown)."""
    index = pd.Index(SOURCES, name="source")
    usable = variances[:, np.isfinite(variances).all(axis=0)]
    if not usable.size:
        return pd.DataFrame(np.nan, index, ["sd", "share"])
    shares = usable / usable.sum(axis=0)
    return pd.DataFrame({"sd": np.sqrt(np.median(usable, axis=1)), "share": shares.mean(axis=1)}, index)


def _slopes(curves: CurveMoments, x: FloatArray, scale: Scale) -> FloatArray:
    """Of each unknown's mean curve, in standardised y for each of the user's units of x."""
    nudge = 1e-5
    mean = curves.mean[None].copy()
    own_curve = np.arange(len(x))
    [rise] = heights(mean, own_curve, x[None] + nudge) - heights(mean, own_curve, x[None] - nudge)
    return rise / (2 * nudge) / scale.stretch(scale.outward(x))


def _response_variances(paths: CurvePaths, unknowns: Unknowns, x: FloatArray) -> FloatArray:
    """Of each unknown's curve at its ``x``, over the draws."""
    responses = []
    for rows in paths.blocks():
        curves, _ = paths.curves(rows, *unknowns.moments)
        responses.append(heights(curves, unknowns.when, np.tile(x, (len(curves), 1))))
    return np.asarray(np.concatenate(responses).var(axis=0))


def budget(problem: Problem, paths: CurvePaths, x0: FloatArray) -> pd.DataFrame:
    """To first order, at the median parameters, for up to 300 evenly spaced unknowns, each taken by itself."""
    count = len(problem.unknowns.y)
    stride = max(1, math.ceil(count / MOST_UNKNOWNS))
    chosen = (np.arange(count) % stride == 0) & ~problem.unknowns.silent
    if not chosen.any():
        return budget_table(np.empty((len(SOURCES), 0)))
    unknowns = problem.unknowns.take(chosen)
    x = np.median(x0[:, chosen], axis=0)

    def curve_variance(curves: CurveMoments) -> FloatArray:
        _, variance = curves.response(x[:, None])
        return variance[:, 0]

    whole_curves = curve_moments(paths.held(DRAWS), unknowns)
    whole = curve_variance(whole_curves)
    with_exact_standards = curve_variance(curve_moments(paths.held(DRAWS, "standards"), unknowns))
    without_drift = curve_variance(curve_moments(paths.held(DRAWS, "standards", "drift"), unknowns))
    # A logistic's shape is among the parameters that were held, and its error is the curve's too.
    of_shape = _response_variances(paths.about(DRAWS), unknowns, x) - whole if problem.curve.levels_off else 0.0

    typical = paths.at_medians()
    of_one_reading = unknowns.total(reading_variances(paths.held(1), unknowns, x)[0]) / unknowns.count
    # Noise with heavy tails may have no variance, so it counts as the normal with the same 95% interval.
    widening = typical.tails.quantile(0.975, unknowns.count) / special.ndtri(0.975)
    of_form = sum((unknowns.total(error) / unknowns.count) ** 2 for error in typical.curve_errors(unknowns.conditions))
    variances = [
        of_one_reading * widening**2 / unknowns.count,
        without_drift + np.maximum(of_shape, 0) + of_form,
        np.maximum(with_exact_standards - without_drift, 0),
        np.maximum(whole - with_exact_standards, 0) + of_one_reading * typical.persistent_share,
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return budget_table(np.array(variances) / _slopes(whole_curves, x, problem.units.x) ** 2)
