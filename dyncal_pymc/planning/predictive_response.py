"""The response of a sample not yet read: for each draw a normal, and so in all a mixture of them.

Each draw's filter stands at the last standard. One more step of the state equation takes it to the sample's time, and
the observation equation adds the sample's own noise.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.model.assembly.equations import Dynamics, Equations
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.model.lookups import ShapeChange
from dyncal_pymc.statespace.filter_steps import forecast_moments
from dyncal_pymc.statespace.linear_system import FilterState

# A function of some of many problems, given a point and an index for each.
type Rising = Callable[[FloatArray, IntArray], FloatArray]


def crossings(rising: Rising, low: FloatArray, high: FloatArray, which: IntArray) -> FloatArray:
    """Return where each problem passes zero, between points on either side."""
    from scipy.optimize.elementwise import find_root

    width = high - low

    def at_share(share: FloatArray, place: FloatArray) -> FloatArray:
        # SciPy passes on only the problems that it has yet to solve, and makes their places floats.
        unsolved = place.astype(np.int64)
        return rising(low[unsolved] + share * width[unsolved], which[unsolved])

    share = find_root(at_share, (0.0, 1.0), args=(np.arange(len(which)),), tolerances={"xatol": 1e-9}).x
    return np.asarray(low + share * width)


def first_crossings(rising: Rising, guess: FloatArray, most: float, growth: float = 1.5) -> FloatArray:
    """Each is negative at zero. The first point at which it no longer is, or NaN if there is none by ``most``."""
    low = np.zeros(len(guess))
    high = np.array(guess)
    farthest = most * growth
    sought = np.flatnonzero((high > 0) & (high <= farthest))
    while len(sought):
        still_below = sought[~(rising(high[sought], sought) >= 0)]
        low[still_below] = high[still_below]
        high[still_below] *= growth
        sought = still_below[high[still_below] <= farthest]

    found = np.full(len(guess), np.nan)
    bracketed = np.flatnonzero((high > 0) & (high <= farthest))
    if len(bracketed):
        found[bracketed] = crossings(rising, low[bracketed], high[bracketed], bracketed)
    return found


class Mixture(NamedTuple):
    """Normals with equal weights, shaped (draw, case)."""

    mean: FloatArray
    sd: FloatArray

    def below(self, y: FloatArray, cases: IntArray | slice = slice(None)) -> FloatArray:
        """Return the chance of a response under ``y``."""
        return np.asarray(special.ndtr((y - self.mean[:, cases]) / self.sd[:, cases]).mean(axis=0))

    def quantile(self, p: float) -> FloatArray:
        def excess(y: FloatArray, cases: IntArray) -> FloatArray:
            return self.below(y, cases) - p

        of_each_draw = self.mean + special.ndtri(p) * self.sd
        margin = 1e-3 * self.sd.min(axis=0)
        low = of_each_draw.min(axis=0) - margin
        high = of_each_draw.max(axis=0) + margin
        cases = np.arange(len(low))
        # A heavy tail puts one end far away, so a first root only says where to look.
        rough = crossings(excess, low, high, cases)
        near = 1e-8 * (high - low) + margin
        return crossings(excess, rough - near, rough + near, cases)


def averaging(equations: Equations, readings: int) -> FloatArray:
    """Return the variance of an unknown's mean response, in that of one ordinary reading, shaped (draw, 1)."""
    share = equations.tails.mean_inverse_weight(readings) / readings + equations.persistent_share
    return np.broadcast_to(share, len(equations.values["noise_var"]))[:, None]


def _like_the_standards(model: StateSpaceModel, variances: FloatArray, x: FloatArray) -> FloatArray:
    """Interpolate the standards' sds between their levels."""
    levels, level = np.unique(model.x, return_inverse=True)
    sds = np.bincount(level, variances**0.5) / np.bincount(level)
    return np.interp(x, levels, sds) ** 2


def ordinary_variance(equations: Equations, x: FloatArray, times: FloatArray | None = None) -> FloatArray:
    """Return a reading's variance at any ``x``. If every standard states its sd, it is that of those nearby."""
    model = equations.model
    stated_var = _like_the_standards(model, model.stated_var, x) if model.stated_var.all() else None
    return equations.variance_at(x, stated_var, times)


def certified_variance(model: StateSpaceModel, x: FloatArray) -> FloatArray:
    """Return the variance in y that a certificate like those of the standards around ``x`` would give."""
    return _like_the_standards(model, model.certified_var, x)


def _rows_times_transition(rows: FloatArray, dynamics: Dynamics) -> FloatArray:
    """Return ``row @ T`` for each case's row and step."""
    cases = dynamics.drift.shape[:-2] + dynamics.drift.shape[-1:]
    moved = rows + np.zeros((*cases, 1))
    if dynamics.transition is not None:
        for entry, (row, column) in enumerate(dynamics.transition_at):
            moved[..., column] += rows[..., row] * dynamics.transition[..., entry, :]
    return moved * (np.arange(rows.shape[-1]) >= dynamics.fresh[:, None])


def _mean_polynomials(model: StateSpaceModel, ends: FilterState, dynamics: Dynamics) -> FloatArray:
    """Return each case's polynomial, shaped (case, term). Each draw's state is moved by its own T before the mean."""
    terms = []
    for row in model.basis:
        moved = _rows_times_transition(row[None], dynamics)
        terms.append((moved * ends.mean[:, None]).sum(axis=-1).mean(axis=0))
    return np.stack(terms, axis=-1)


def _new_variance(rows: FloatArray, dynamics: Dynamics) -> FloatArray:
    """Return ``row @ Q @ row`` for each case's row and step."""
    variance = (rows**2 * dynamics.drift.swapaxes(-1, -2)).sum(axis=-1)
    if dynamics.drift_cov is None:
        return variance
    pairs = rows[..., dynamics.drift_cov_at].prod(axis=-1)
    return variance + 2 * (pairs * dynamics.drift_cov.swapaxes(-1, -2)).sum(axis=-1)


def responses_ahead(
    equations: Equations, ends: FilterState, x: FloatArray, elapsed: FloatArray, in_run: BoolArray, readings: int
) -> tuple[Mixture, FloatArray]:
    """For each case, ``elapsed`` after the last standard and perhaps in its run: the response, and the mean curve."""
    model = equations.model
    new_run = np.where(in_run, 0.0, 1.0)
    rng = np.random.default_rng(0)
    dynamics = equations.dynamics(equations.steps_over(elapsed, new_run, rng))
    change = equations.shape_change_in(np.where(in_run, model.runs[model.step[-1]], model.runs.max() + 1), rng)
    rows = replace(equations.points(x), shape_change=change).curve_rows
    mean, variance = forecast_moments(ends, _rows_times_transition(rows, dynamics))
    variance += _new_variance(rows, dynamics) + ordinary_variance(equations, x) * averaging(equations, readings)

    typical = Equations(model, {name: draws.mean(axis=0) for name, draws in equations.values.items()})
    polynomials = _mean_polynomials(model, ends, dynamics)
    mean_change = ShapeChange(*(np.atleast_2d(ratio).mean(axis=0) for ratio in change))
    return Mixture(mean, np.sqrt(variance)), np.array(typical.whole_curves(polynomials, mean_change), order="C")
