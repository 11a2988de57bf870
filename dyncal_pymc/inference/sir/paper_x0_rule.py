"""The paper's own route to x0, kept for comparison: centre each run, drop the intercept, and draw from a normal.

The root x̂ of the filtered mean curve gives x0 ~ N(x̂ / (1 + s), s / (1 + s)), where s is the trace of the run's
forecast covariance in raw y. The paper prints the variance as 1 / (1 + s).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.model.curves.roots import Side, roots
from dyncal_pymc.polynomials import powers
from dyncal_pymc.statespace.balanced import draw_levels
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries


@dataclass(frozen=True, eq=False)
class _CentredWalk(WalkPrior):
    """A walk of every coefficient but the intercept, on powers of x less their ``means`` over a run."""

    means: FloatArray

    def design(self, x: FloatArray) -> FloatArray:
        rows = powers(x, self.terms + 1)[..., 1:] - self.means
        return np.sum(rows[..., None] * self.basis, axis=-2)


@kernel
def _traces(drift: FloatArray, noise_var: FloatArray, readings: int) -> FloatArray:
    """Return the trace of each run's forecast covariance, shaped (draw, step), for an orthonormal design."""
    traces = np.empty(drift.shape[:2])
    for b in range(len(drift)):
        traces[b] = readings * noise_var[b]
        for j in range(drift.shape[2]):
            variance = 0.0
            for t in range(drift.shape[1]):
                predicted = variance + drift[b, t, j]
                traces[b, t] += predicted
                variance = predicted * noise_var[b] / (predicted + noise_var[b])
    return traces


@dataclass(frozen=True, eq=False)
class CentredRecord:
    """A balanced record with each run's mean response taken out, and the means over a run of x, x², …."""

    series: WalkSeries
    run_means: FloatArray
    power_means: FloatArray

    @classmethod
    def of(cls, series: WalkSeries, y: FloatArray, mean: float, variance: float) -> Self:
        """``series`` with the responses ``y``, and the prior N(mean, variance I) on what coefficients remain."""
        table = y.reshape(len(series.times), -1)
        rows = powers(series.x[: table.shape[1]], series.walk.terms)[:, 1:]
        power_means = rows.mean(axis=0)
        run_means = table.mean(axis=1)
        plain = WalkPrior.from_root(rows - power_means, mean, variance)
        walk = _CentredWalk(plain.basis, plain.start, plain.start_var, power_means)
        centred_y = (table - run_means[:, None]).ravel()
        return cls(WalkSeries(series.time, series.x, centred_y, walk), run_means, power_means)

    def normal(
        self,
        noise_var: FloatArray,
        drift_var: FloatArray,
        smooth: bool,
        step: IntArray,
        y0: FloatArray,
        side: Side,
    ) -> tuple[FloatArray, FloatArray]:
        """x̂ and s for each pair of variances and each response ``y0`` at its ``step``."""
        series = self.series
        # With no randomness put in, a draw of the path is its mean.
        states = np.zeros((len(noise_var), len(series.times), series.walk.terms))
        assert series.balanced is not None
        draw_levels(series.balanced, np.array(noise_var), np.array(drift_var), smooth, states)
        slopes = states @ series.walk.basis.T
        intercepts = self.run_means - slopes @ self.power_means
        curves = np.concatenate([intercepts[..., None], slopes], axis=-1)
        readings_per_run = len(series.y) // len(series.times)
        step_variances = drift_var[:, None, None] * series.elapsed[:, None] + np.outer(
            series.first, series.walk.start_var
        )
        traces = _traces(step_variances, noise_var, readings_per_run)
        return roots(curves, step, y0, side), traces[:, step]
