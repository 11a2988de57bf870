"""Least-squares curves for any sets of runs, and the classical intervals for an unknown read on one."""

from typing import NamedTuple, Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.polynomials import powers


class Curves(NamedTuple):
    """Fitted curves. The coefficients' covariance is ``shape`` times the residual variance."""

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
        """Each curve's variance at its own ``x``, over the residual variance."""
        rows = powers(x, self.coefficients.shape[1])
        return np.einsum("ui,uij,uj->u", rows, self.shape, rows)

    def toward(self, other: "Curves", share: FloatArray) -> "Curves":
        """Each curve moved a ``share`` of the way to an independent one, with the two residual variances pooled."""
        mine, theirs, both = (1 - share)[:, None], share[:, None], (share > 0)
        return Curves(
            mine * self.coefficients + theirs * other.coefficients,
            mine[..., None] ** 2 * self.shape + theirs[..., None] ** 2 * other.shape,
            self.squares + both * other.squares,
            self.freedom + both * other.freedom,
        )


class Sums(NamedTuple):
    """Cross products for each set of readings, which add when sets are joined.

    They are of the residuals from the pooled fit, on that fit's orthonormal design, so they keep their digits.
    """

    products: FloatArray
    readings: IntArray
    basis: FloatArray
    pooled: FloatArray

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, weight: FloatArray, run: IntArray, span: FloatArray) -> Self:
        """``span`` has a column for each free coefficient."""
        terms = span.shape[1]
        design, triangle = np.linalg.qr(powers(x, len(span)) @ span * np.sqrt(weight)[:, None])
        fitted = design.T @ (y * np.sqrt(weight))
        columns = np.column_stack([design, y * np.sqrt(weight) - design @ fitted])
        products = np.zeros((run.max() + 1, terms + 1, terms + 1))
        np.add.at(products, run, columns[:, :, None] * columns[:, None, :])
        return cls(products, np.bincount(run), span @ np.linalg.inv(triangle), fitted)

    def so_far(self) -> "Sums":
        """Each set joined with all before it."""
        return self._replace(products=self.products.cumsum(axis=0), readings=self.readings.cumsum())

    def fit(self, sets: IntArray) -> Curves:
        """The curves of the given sets, each of which must fix one."""
        products = self.products[sets]
        inverse, cross = np.linalg.inv(products[:, :-1, :-1]), products[:, :-1, -1]
        change = np.einsum("rij,rj->ri", inverse, cross)
        freedom = self.readings[sets] - len(self.pooled)
        squares = np.maximum(products[:, -1, -1] - (change * cross).sum(axis=1), 0) * (freedom > 0)
        return Curves((self.pooled + change) @ self.basis.T, self.basis @ inverse @ self.basis.T, squares, freedom)


def inversion_limits(
    curves: Curves, y: FloatArray, own: FloatArray, limit: FloatArray, estimate: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The stretch around ``estimate`` in which (y − curve(x))² ≤ limit · (own + leverage(x)). It may have no end.

    If the estimate itself is outside, as past a vertex, both limits are NaN.
    """
    terms = curves.coefficients.shape[1]
    miss = curves.coefficients - y[:, None] * np.eye(terms)[0]
    square = miss[:, :, None] * miss[:, None, :] - limit[:, None, None] * curves.shape
    excess = np.zeros((len(y), 2 * terms - 1))
    for power in range(terms):
        excess[:, power : power + terms] += square[:, power]
    excess[:, 0] -= limit * own

    usable = np.isfinite(excess).all(axis=1) & (excess[:, -1] != 0)
    companion = np.tile(np.eye(2 * terms - 2, k=-1), (len(y), 1, 1))
    companion[usable, :, -1] = -excess[usable, :-1] / excess[usable, -1:]
    roots = np.linalg.eigvals(companion)
    real, centre = np.where(roots.imag == 0, roots.real, np.nan), estimate[:, None]
    lower, upper = (
        np.where(real <= centre, real, -np.inf).max(axis=1),
        np.where(real >= centre, real, np.inf).min(axis=1),
    )
    if terms == 2:
        # A slope that may be zero admits both far ends of the axis, whatever lies between.
        lower, upper = np.where(excess[:, -1] < 0, [[-np.inf], [np.inf]], [lower, upper])
    height = (powers(estimate, terms) * miss).sum(axis=1)
    inside = usable & (height**2 <= limit * (own + curves.leverage(estimate)))
    return np.where(inside, lower, np.nan), np.where(inside, upper, np.nan)
