"""The response of a sample not yet read: for each draw a normal, and so in all a mixture of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.model.state_space_model import (
    Parameters,
    StateSpaceModel,
    curve_rows,
    drift_rates,
    many,
    run_variances,
    scatter,
)
from dyncal_pymc.statespace.filter_steps import forecast_moments
from dyncal_pymc.statespace.linear_system import FilterState

# A function of some of many problems, given a point and an index for each.
type Rising = Callable[[FloatArray, IntArray], FloatArray]


def crossings(rising: Rising, low: FloatArray, high: FloatArray, which: IntArray) -> FloatArray:
    """Where each problem passes zero, between points on either side."""
    from scipy.optimize.elementwise import find_root

    def inside(share: FloatArray, place: FloatArray) -> FloatArray:
        at = place.astype(np.int64)
        return rising(low[at] + share * (high - low)[at], which[at])

    share = find_root(inside, (0.0, 1.0), args=(np.arange(len(which)),), tolerances={"xatol": 1e-9}).x
    return np.asarray(low + share * (high - low))


def first_crossings(rising: Rising, guess: FloatArray, most: float, growth: float = 1.5) -> FloatArray:
    """Each is negative at zero. The first point at which it no longer is, or NaN if there is none by ``most``."""
    low, high, found = np.zeros(len(guess)), np.array(guess), np.full(len(guess), np.nan)
    sought = np.flatnonzero(high > 0)
    while len(sought := sought[high[sought] <= most * growth]):
        sought = sought[~(rising(high[sought], sought) >= 0)]
        low[sought], high[sought] = high[sought], high[sought] * growth
    if len(which := np.flatnonzero((high > 0) & (high <= most * growth))):
        found[which] = crossings(rising, low[which], high[which], which)
    return found


class Mixture(NamedTuple):
    """Normals with equal weights, shaped (draw, case)."""

    mean: FloatArray
    sd: FloatArray

    def below(self, y: FloatArray, cases: IntArray | slice = slice(None)) -> FloatArray:
        return np.asarray(special.ndtr((y - self.mean[:, cases]) / self.sd[:, cases]).mean(axis=0))

    def quantile(self, p: float) -> FloatArray:
        own, margin = self.mean + special.ndtri(p) * self.sd, 1e-3 * self.sd.min(axis=0)
        low, high = own.min(axis=0) - margin, own.max(axis=0) + margin
        # A heavy tail puts one end far away, so a first root only says where to look.
        rough = crossings(lambda y, cases: self.below(y, cases) - p, low, high, np.arange(len(low)))
        near = 1e-8 * (high - low) + margin
        return crossings(lambda y, cases: self.below(y, cases) - p, rough - near, rough + near, np.arange(len(low)))


def averaging(draws: Parameters, readings: int) -> FloatArray:
    """The variance of an unknown's mean response and misfit, in that of one ordinary reading, shaped (draw, 1).

    Student's weights lie at evenly spread quantiles, in a fixed order, which is far steadier than drawing them.
    """
    count = len(draws["noise_var"])
    share = np.full(count, 1 / readings)
    if "noise_df" in draws:
        rng, half, tried = np.random.default_rng(0), draws["noise_df"] / 2, min(readings, 30)
        places = [(rng.permutation(count) + 0.5) / count for _ in range(tried)]
        share *= np.mean([half / special.gammaincinv(half, place) for place in places], axis=0)
    return np.asarray(share + draws.get("misfit_ratio", 0.0) ** 2)[:, None]


def _like_the_standards(state_space: StateSpaceModel, variances: FloatArray, x: FloatArray) -> FloatArray:
    levels, level = np.unique(state_space.x, return_inverse=True)
    return np.interp(x, levels, np.bincount(level, variances**0.5) / np.bincount(level)) ** 2


def ordinary_variance(state_space: StateSpaceModel, values: Parameters, x: FloatArray) -> FloatArray:
    """``scatter`` at any ``x``. If every standard states its sd, it is that of the standards around ``x``."""
    return scatter(
        state_space,
        values,
        x,
        _like_the_standards(state_space, state_space.known, x) if state_space.known.all() else None,
    )


def certified_variance(state_space: StateSpaceModel, x: FloatArray) -> FloatArray:
    """The variance in y that a certificate like those of the standards around ``x`` would give."""
    return _like_the_standards(
        state_space, state_space.loose_var + state_space.level_rows @ state_space.prior_var[0], x
    )


def responses_ahead(
    state_space: StateSpaceModel,
    draws: Parameters,
    ends: FilterState,
    x: FloatArray,
    elapsed: FloatArray,
    in_run: BoolArray,
    readings: int,
) -> tuple[Mixture, FloatArray]:
    """For each case, ``elapsed`` after the last standard and perhaps in its run: the response, and the mean curve."""
    values = many(draws, len(x))
    rows = curve_rows(state_space, values, x).reshape(-1, len(x), len(state_space.start))
    kept = 1 - state_space.is_effect * ~in_run[:, None]
    mean, variance = forecast_moments(ends, np.ascontiguousarray(rows * kept))
    new = elapsed[:, None] * drift_rates(state_space, values)
    new = new + (1 - kept) * run_variances(state_space, values) if state_space.effects else new
    variance += (rows**2 * new).sum(axis=-1) + ordinary_variance(state_space, values, x) * averaging(draws, readings)
    curves = ends.mean.mean(axis=0) * kept @ state_space.columns.T
    if "logistic" in state_space.has:
        shape = [draws["midpoint"].mean(), draws["hill_slope"].mean() * state_space.steepness, 0.0]
        curves = np.column_stack([curves, np.tile(shape, (len(x), 1))])
    return Mixture(mean, np.sqrt(variance)), np.ascontiguousarray(curves)
