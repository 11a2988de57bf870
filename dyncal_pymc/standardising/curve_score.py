"""How well one kind of curve predicts some standards, worked out in milliseconds and with no sampler.

The adaptive model is replaced by a linear mixed model with the same kinds of error:

    y = curve(x) + run effects + a walk from run to run + an error for each level + Student noise

The score is the log density of the readings, in the user's units, given one reading at each end of the range. The
curve is integrated out, so a coefficient that the standards do not need lowers the score. The two given readings make
the vague priors of offset and gain cancel, so that scores on different axes can be compared. The variances are set to
their most likely values by Fellner and Schall's iteration, and the noise's weights by their variational bound.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.curves.roots import logistic
from dyncal_pymc.model.scaling import Units, standardised_x
from dyncal_pymc.polynomials import powers

ITERATIONS = 30
SETTLED = 0.02
NOISE_DF = 4
# Prior sds on the standardised scale: of offset and gain, and of a usual bend at the middle of the range.
VAGUE = 10.0
USUAL_BEND = 0.2
# Those of a logistic's midpoint and log Hill slope.
SHAPE_SDS = (2.0, 1.0)
# The usual error of a level, in noise sds.
USUAL_MISFIT = 0.5
# Standards that cover less of a logistic's height cannot place its midpoint, and the sampler would lose its way.
LEAST_SHARE_SEEN = 0.2
# The variance of a reading in the first fit, which only sets where the iteration starts.
FIRST_VARIANCE = 1e-3
# No standardised variance is less, so that exact readings have a score.
LEAST_VARIANCE = 1e-18
# Each reading has at least this share of its variance to itself, which keeps the covariance invertible.
JITTER = 1e-10


class Score(NamedTuple):
    """The log density, and how far the response at x = 0 may be from zero, in the smallest sd of a reading."""

    log_density: float
    intercept: float


class _Mean(NamedTuple):
    """A curve as a linear model, with a row for each reading and a last one for x = 0."""

    design: FloatArray
    prior_var: FloatArray
    known: FloatArray


class _Regression(NamedTuple):
    """A generalised least-squares fit. ``precision`` is that of the readings with the coefficients integrated out."""

    coefficients: FloatArray
    covariance: FloatArray
    precision: FloatArray
    log_density: float


class _Polynomial:
    """Offset and gain have vague priors. That of a bend widens to what is seen, which gives it a long tail."""

    def __init__(self, family: CurveFamily, x: FloatArray, units: Units) -> None:
        low, high = x[:-1].min(), x[:-1].max()
        self.design = powers(x, 2) @ family.free_basis(units.x)[:2, :2]
        self.bend = np.zeros(family.terms - 2)
        if len(self.bend):
            arch = 4 * (x - low) * (high - x) / (high - low) ** 2
            self.design = np.column_stack([self.design, arch])

    def mean(self) -> _Mean:
        line = np.full(self.design.shape[1] - len(self.bend), VAGUE**2)
        return _Mean(self.design, np.append(line, USUAL_BEND**2 + self.bend**2), np.zeros(len(self.design)))

    def move_to(self, coefficients: FloatArray) -> None:
        self.bend = coefficients[2:]


class _Logistic:
    """It is linear in its baseline and height, and is made so in its midpoint and log Hill slope by a tangent."""

    def __init__(self, family: CurveFamily, x: FloatArray, y: FloatArray, units: Units) -> None:
        first = family.first_shape(x[:-1], y)
        assert first is not None
        self.x = x
        self.steepness = np.log(10) * units.x.spread * np.sign(first[1])
        self.shape = np.array([first[0], np.log(first[1] / self.steepness)])
        self.share_seen = np.ptp(family.first_argument(x[:-1], first))
        self.height = np.ptp(y) / max(self.share_seen, LEAST_SHARE_SEEN)

    def mean(self) -> _Mean:
        midpoint, slope = self.shape[0], self.steepness * np.exp(self.shape[1])
        share = logistic(self.x, midpoint, slope)
        rise = self.height * slope * share * (1 - share)
        tangent = np.column_stack([-rise, rise * (self.x - midpoint)])
        design = np.column_stack([powers(share, 2), tangent])
        return _Mean(design, np.array([VAGUE, VAGUE, *SHAPE_SDS]) ** 2, -tangent @ self.shape)

    def move_to(self, coefficients: FloatArray) -> None:
        """Take a step of Gauss and Newton's method, cut short where the tangent would mislead."""
        self.height = coefficients[1]
        self.shape = self.shape + np.clip(coefficients[2:] - self.shape, -0.3, 0.3)


def _regression(y: FloatArray, design: FloatArray, prior_var: FloatArray, errors: FloatArray) -> _Regression:
    """Fit readings whose errors have the covariance ``errors``."""
    root = np.linalg.cholesky(errors)
    whitening = np.linalg.inv(root)
    basis, triangle = np.linalg.qr(np.vstack([whitening @ design, np.diag(prior_var**-0.5)]))
    projection = basis[: len(y)].T @ whitening
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ projection @ y
    squares = np.sum((whitening @ (y - design @ coefficients)) ** 2) + np.sum(coefficients**2 / prior_var)
    log_determinant = 2 * np.log(np.abs([*np.diag(root), *np.diag(triangle)])).sum() + np.log(prior_var).sum()
    precision = whitening.T @ whitening - projection.T @ projection
    return _Regression(coefficients, inverse @ inverse.T, precision, -(squares + log_determinant) / 2)


def _given(standards: pd.DataFrame) -> BoolArray:
    """Mark the readings that are not scored, and the median one at each end of the rest."""
    x, y = standards.x.to_numpy(), standards.y.to_numpy()
    is_scored = standards.is_scored.to_numpy()
    is_given = ~is_scored
    for level in (x[is_scored].min(), x[is_scored].max()):
        rows = np.flatnonzero((x == level) & is_scored)
        is_given[rows[np.argsort(y[rows])[len(rows) // 2]]] = True
    return is_given


def _signal(fitted: FloatArray, has_zero: bool) -> FloatArray:
    """Return the response above that of a blank, or else above the lowest, as a share of its greatest."""
    signal = np.abs(fitted[:-1] - (fitted[-1] if has_zero else fitted[:-1].min()))
    return signal / max(signal.max(), LEAST_VARIANCE)


def _factor(seen: FloatArray, expected: FloatArray) -> FloatArray:
    """Return what to multiply variances by. A whole step would overshoot where several can do the same work."""
    ratio = np.divide(seen, expected, out=np.ones(len(seen)), where=expected > 0)
    return ratio.clip(1e-3, 1e3) ** 0.75


class _Errors:
    """The readings' errors about the curve, with variances that are learnt step by step.

    An *effect* has a pattern, which says how alike it is in each pair of readings, and a variance for each column of
    its loadings. Each column of ``laws`` is one way in which the sd of the noise may follow the signal.
    """

    def __init__(self, standards: pd.DataFrame, steps: FloatArray, scatter: float, laws: int, bends: int) -> None:
        run = standards.run.to_numpy()
        x = standards.x.to_numpy()
        start = standards.groupby("run").time.transform("min").to_numpy()
        elapsed = (start - start.min()) / (np.ptp(start) or 1.0)
        same_level = np.equal.outer(x, x)
        self.patterns = [np.equal.outer(run, run), np.minimum.outer(elapsed, elapsed), same_level]
        self.misfit = np.array([USUAL_MISFIT**2])
        self.variances = [np.full(2 + bends, scatter), np.full(2, scatter), self.misfit]
        self.noise_variances = np.full(laws, scatter)
        self.weights = np.ones(len(x))
        # Half of the rounding's variance is shared by the readings of a level, which may all round alike.
        self.rounding = (np.eye(len(x)) + same_level) * np.outer(steps, steps) / 24 + LEAST_VARIANCE * np.eye(len(x))

    def covariance(self, laws: FloatArray, line: FloatArray, bends: FloatArray) -> FloatArray:
        """Return the covariance on a curve whose offset and gain are ``line``, and whose other parts are ``bends``."""
        self.laws = laws
        self.noise = laws**2 @ self.noise_variances
        self.loadings = [np.column_stack([line, bends]), line, np.sqrt(self.noise)[:, None]]
        total = self.rounding + np.diag(self.noise / self.weights)
        for pattern, loadings, variances in zip(self.patterns, self.loadings, self.variances, strict=True):
            total += pattern * ((loadings * variances) @ loadings.T)
        return total + np.diag(JITTER * np.diag(total))

    @property
    def least_variance(self) -> float:
        return float((self.noise + np.diag(self.rounding)).min())

    @property
    def log_prior(self) -> float:
        """That of the weights and of the misfit, but for a constant."""
        of_weights = NOISE_DF / 2 * np.sum(np.log(self.weights) - self.weights + 1)
        return float(of_weights - 2 * np.log1p(self.misfit[0] / USUAL_MISFIT**2))

    def learn(self, y: FloatArray, precision: FloatArray) -> None:
        """Move each variance toward where the errors that are seen are as large as those that are expected."""
        pull = precision @ y
        own = np.diag(precision)
        pulls_of_priors = [0.0, 0.0, 4 / (USUAL_MISFIT**2 + self.misfit[0])]
        effects = zip(self.patterns, self.loadings, self.variances, pulls_of_priors, strict=True)
        for pattern, loadings, variances, of_prior in effects:
            seen = np.sum(loadings * ((np.outer(pull, pull) * pattern) @ loadings), axis=0)
            expected = np.sum(loadings * ((precision * pattern) @ loadings), axis=0)
            variances *= _factor(seen, expected + of_prior)
        self.noise_variances *= _factor((pull**2 / self.weights) @ self.laws**2, (own / self.weights) @ self.laws**2)
        squared_errors = (self.noise / self.weights * (pull**2 - own) + 1).clip(0) / self.weights
        self.weights = (NOISE_DF + 1) / (NOISE_DF + squared_errors)


def _noise_laws(fitted: FloatArray, signal: FloatArray, units: Units) -> FloatArray:
    """Return columns for even noise, for noise that grows, and on a log axis for a floor under the response."""
    laws = [np.ones(len(signal)), signal]
    if units.y.log:
        laws.append(10 ** (units.y.spread * (fitted.min() - fitted)))
    return np.column_stack(laws)


def _intercept(mean: _Mean, fit: _Regression, units: Units) -> float:
    """Return the root mean square distance from zero of a polynomial's response at x = 0."""
    row = mean.design[-1]
    at_zero = row @ fit.coefficients + units.y.centre / units.y.spread
    return float(np.sqrt(at_zero**2 + row @ fit.covariance @ row))


def curve_score(standards: pd.DataFrame, family: CurveFamily, units: Units, step: float) -> Score:
    """Score readings that are rounded to ``step``, with a ``run``, a numerical ``time`` and ``is_scored`` for each."""
    x = standardised_x(np.append(standards.x, 0.0), units.x)
    y = units.y.inward(standards.y.to_numpy())
    stretch = units.y.stretch(standards.y.to_numpy()) * np.ones(len(y))
    has_zero = not units.x.log and standards.x.min() >= 0
    is_given = _given(standards)
    # An offset for each run would give a line through the origin an intercept after all.
    offset = np.full(len(y), float(not family.through_origin))

    best = Score(-np.inf, np.inf)
    curve = _Logistic(family, x, y, units) if family.levels_off else _Polynomial(family, x, units)
    if isinstance(curve, _Logistic) and curve.share_seen < LEAST_SHARE_SEEN:
        return best
    mean = curve.mean()
    fit = _regression(y - mean.known[:-1], mean.design[:-1], mean.prior_var, FIRST_VARIANCE * np.eye(len(y)))
    fitted = mean.known + mean.design @ fit.coefficients
    scatter = np.mean((y - fitted[:-1]) ** 2) + LEAST_VARIANCE
    errors = _Errors(standards, step / stretch, scatter, laws=2 + units.y.log, bends=len(mean.prior_var[2:]))

    for _ in range(ITERATIONS):
        curve.move_to(fit.coefficients)
        mean = curve.mean()
        target = y - mean.known[:-1]
        design = mean.design[:-1]
        signal = _signal(fitted, has_zero)
        line = np.column_stack([offset, signal])
        covariance = errors.covariance(_noise_laws(fitted[:-1], signal, units), line, design[:, 2:])

        fit = _regression(target, design, mean.prior_var, covariance)
        given = _regression(target[is_given], design[is_given], mean.prior_var, covariance[np.ix_(is_given, is_given)])
        log_density = float(fit.log_density - given.log_density - np.log(stretch[~is_given]).sum() + errors.log_prior)
        if abs(log_density - best.log_density) < SETTLED:
            break
        if log_density > best.log_density:
            best = Score(log_density, _intercept(mean, fit, units) / errors.least_variance**0.5)
        errors.learn(target, fit.precision)
        fitted = mean.known + mean.design @ fit.coefficients
    return best
