"""Least-squares curves for any sets of runs, and the classical intervals for an unknown read on one.

The standards are reduced once to ``CrossProducts``, from which the curve of any run, or of all the runs so far, is a
small solve. An unknown's *inversion* interval holds each x whose prediction interval covers its response (Fieller's
interval, for a line).

That response is its readings' mean, unless some are censored and others not. Then it is the mean that makes them all
most likely. An unknown whose readings are all censored on one side has the mean of its limits.
"""

from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.data.censoring import censored_sides, sides_of_unknowns
from dyncal_pymc.data.table import Data
from dyncal_pymc.inversion.censored import likeliest_means
from dyncal_pymc.model.curves.gradients import gradients
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.polynomials import powers


class Curves(NamedTuple):
    """Fitted polynomials or logistics. The coefficients' covariance is ``shape`` times the residual variance."""

    coefficients: FloatArray
    shape: FloatArray
    squares: FloatArray
    freedom: IntArray

    def take(self, rows: IntArray | BoolArray) -> "Curves":
        return Curves(self.coefficients[rows], self.shape[rows], self.squares[rows], self.freedom[rows])

    @property
    def variance(self) -> FloatArray:
        """The residual variance, or NaN with no degrees of freedom."""
        return self.squares / np.where(self.freedom > 0, self.freedom, np.nan)

    def leverage(self, x: FloatArray) -> FloatArray:
        """Return each curve's variance at its own ``x``, over the residual variance."""
        rows = gradients(self.coefficients, x)
        return np.einsum("ui,uij,uj->u", rows, self.shape, rows)

    def toward(self, other: "Curves", share: FloatArray) -> "Curves":
        """Return each polynomial moved a ``share`` of the way to an independent one, with pooled residual variances."""
        mine = (1 - share)[:, None]
        theirs = share[:, None]
        uses_both = share > 0
        return Curves(
            mine * self.coefficients + theirs * other.coefficients,
            mine[..., None] ** 2 * self.shape + theirs[..., None] ** 2 * other.shape,
            self.squares + np.where(uses_both, other.squares, 0),
            self.freedom + np.where(uses_both, other.freedom, 0),
        )


class CrossProducts(NamedTuple):
    """Cross products for each set of readings, which add when sets are joined.

    They are of the residuals from the pooled fit, on that fit's orthonormal design, so they keep their digits.

    Attributes:
        products: Of the design's columns and then the residuals, shaped (set, terms + 1, terms + 1).
        readings: How many each set has.
        basis: Turns coefficients on the orthonormal design into those of powers of x.
        pooled: The pooled fit's coefficients on the orthonormal design.
    """

    products: FloatArray
    readings: IntArray
    basis: FloatArray
    pooled: FloatArray

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, weight: FloatArray, run: IntArray, allowed: FloatArray) -> Self:
        """Return a set for each run. ``allowed`` has a polynomial as a column for each free coefficient."""
        power_count, terms = allowed.shape
        root_weight = np.sqrt(weight)
        design, triangle = np.linalg.qr(powers(x, power_count) @ allowed * root_weight[:, None])
        pooled = design.T @ (y * root_weight)
        residual = y * root_weight - design @ pooled
        columns = np.column_stack([design, residual])
        products = np.zeros((run.max() + 1, terms + 1, terms + 1))
        np.add.at(products, run, columns[:, :, None] * columns[:, None, :])
        return cls(products, np.bincount(run), allowed @ np.linalg.inv(triangle), pooled)

    @property
    def terms(self) -> int:
        """The number of free coefficients."""
        return len(self.pooled)

    def take(self, sets: IntArray) -> Self:
        return self._replace(products=self.products[sets], readings=self.readings[sets])

    def so_far(self) -> Self:
        """Return each set joined with all before it."""
        return self._replace(products=self.products.cumsum(axis=0), readings=self.readings.cumsum())

    def fit(self, sets: IntArray) -> Curves:
        """Return the curves of the given sets, each of which must fix one."""
        products = self.products[sets]
        inverse = np.linalg.inv(products[:, :-1, :-1])
        with_residual = products[:, :-1, -1]
        change = np.einsum("rij,rj->ri", inverse, with_residual)
        squares = products[:, -1, -1] - (change * with_residual).sum(axis=1)
        freedom = self.readings[sets] - self.terms
        return Curves(
            coefficients=(self.pooled + change) @ self.basis.T,
            shape=self.basis @ inverse @ self.basis.T,
            squares=np.where(freedom > 0, np.maximum(squares, 0), 0.0),
            freedom=freedom,
        )


def inversion_limits(
    curves: Curves, y: FloatArray, own: FloatArray, limit: FloatArray, estimate: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the stretch around ``estimate`` in which (y − curve(x))² ≤ limit · (own + leverage(x)). It may be open.

    If the estimate itself is outside, as past a vertex, both limits are NaN.
    """
    terms = curves.coefficients.shape[1]
    miss = curves.coefficients.copy()
    miss[:, 0] -= y
    excess = _excess(miss, curves.shape, own, limit)
    solvable = np.isfinite(excess).all(axis=1) & (excess[:, -1] != 0)
    roots = _real_roots(excess, solvable)
    lower = np.where(roots <= estimate[:, None], roots, -np.inf).max(axis=1)
    upper = np.where(roots >= estimate[:, None], roots, np.inf).min(axis=1)
    if terms == 2:
        # A slope that may be zero admits both far ends of the axis, whatever lies between.
        may_be_flat = excess[:, -1] < 0
        lower[may_be_flat] = -np.inf
        upper[may_be_flat] = np.inf
    miss_at_estimate = (powers(estimate, terms) * miss).sum(axis=1)
    inside = solvable & (miss_at_estimate**2 <= limit * (own + curves.leverage(estimate)))
    return np.where(inside, lower, np.nan), np.where(inside, upper, np.nan)


def _excess(miss: FloatArray, shape: FloatArray, own: FloatArray, limit: FloatArray) -> FloatArray:
    """Return the coefficients of the polynomial miss(x)² − limit · (own + leverage(x)), for each unknown."""
    count, terms = miss.shape
    quadratic_form = miss[:, :, None] * miss[:, None, :] - limit[:, None, None] * shape
    excess = np.zeros((count, 2 * terms - 1))
    for power in range(terms):
        excess[:, power : power + terms] += quadratic_form[:, power]
    excess[:, 0] -= limit * own
    return excess


def _real_roots(polynomials: FloatArray, solvable: BoolArray) -> FloatArray:
    """Return the eigenvalues of each companion matrix, with NaN for those that are complex."""
    count, terms = polynomials.shape
    companion = np.tile(np.eye(terms - 1, k=-1), (count, 1, 1))
    companion[solvable, :, -1] = -polynomials[solvable, :-1] / polynomials[solvable, -1:]
    roots = np.linalg.eigvals(companion)
    return np.where(roots.imag == 0, roots.real, np.nan)


class MeanResponses:
    """Standardised, for each row of ``data.unknowns``.

    Attributes:
        means, counts: Of all its readings, with a censored one at its limit.
        variances, freedom: The scatter of its measured readings with any limit that rules out their mean, and the
            degrees of freedom of that.
        censored: 1 if all its readings are above their limits, −1 if all are below, and else 0.
        partly_censored: Whether it has a censored reading otherwise.
    """

    def __init__(self, data: Data, scale: Scale) -> None:
        readings = data.unknown_readings
        y = scale.inward(readings.y)
        sides = censored_sides(readings)
        self.means = y.groupby(readings.unknown).mean().to_numpy()
        self.counts = data.unknowns.n.to_numpy(dtype=float)
        measured_mean = y.where(sides == 0).groupby(readings.unknown).transform("mean")
        measured_mean = measured_mean.fillna(y.groupby(readings.unknown).transform("mean"))
        scattered = y.where((sides == 0) | (sides * (measured_mean - y) < 0)).groupby(readings.unknown)
        self.variances = scattered.var().fillna(0).to_numpy()
        self.freedom = np.maximum(scattered.count().to_numpy() - 1, 0)

        was_read = y.notna().to_numpy()
        self._y = y.to_numpy()[was_read]
        self._sides = sides[was_read]
        self._unknown = readings.unknown.to_numpy()[was_read]
        count = len(self.means)
        self.censored = sides_of_unknowns(self._sides, self._unknown, count)
        self.partly_censored = (np.bincount(self._unknown, self._sides != 0, count) > 0) & (self.censored == 0)

    def likeliest(self, sd: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``means`` and ``counts`` with the censoring allowed for, wherever the ``sd`` of a reading is known."""
        means, counts = likeliest_means(self._y, self._sides, self._unknown, sd, self.means)
        applies = self.partly_censored & np.isfinite(means)
        return np.where(applies, means, self.means), np.where(applies, counts, self.counts)
