"""Readings of known value on a curve that walks, as functions of the paper's two variances.

    β[t] = β[t-1] + N(0, drift_var Ω)          y[i] = (1, x[i], x[i]², …) @ β[t] + N(0, noise_var)

``WalkPrior`` turns β into states whose steps are independent. ``WalkSeries`` then gives the ``LinearSystem`` for any
pair of variances, and draws paths by the balanced route if the record allows it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.polynomials import powers
from dyncal_pymc.statespace.balanced import BalancedRecord, draw_levels, fit_runs, is_balanced, log_likelihood
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.simulation_smoother import draw_states


@dataclass(frozen=True, eq=False)
class WalkPrior:
    """The prior on the curve, in coordinates where the first curve and each step have independent entries.

    A state's curve has coefficients ``basis @ state``. The state starts from N(start, diag(start_var)) one unit
    of time before the first reading, and each entry gains ``drift_var`` of variance in a unit of time.
    """

    basis: FloatArray
    start: FloatArray
    start_var: FloatArray

    @classmethod
    def from_root(cls, root: FloatArray, mean: float, variance: float) -> Self:
        """The walk with β₀ ~ N(mean, variance I) and steps shaped as Ω = (root' root)⁻¹."""
        _, lengths, axes = np.linalg.svd(root, full_matrices=False)
        return cls(
            basis=np.array(axes.T / lengths, order="C"),
            start=mean * lengths * axes.sum(axis=1),
            start_var=variance * lengths**2,
        )

    @property
    def terms(self) -> int:
        return len(self.basis)

    def design(self, x: FloatArray) -> FloatArray:
        """The rows that turn a state into the curve's values at ``x``."""
        rows = powers(x, self.terms)
        # Term by term: a matrix product may round equal rows differently, which would hide a balanced record.
        return np.sum(rows[..., None] * self.basis, axis=-2)


@dataclass(frozen=True, eq=False)
class WalkSeries:
    """Readings ``y`` of values ``x`` in order of ``time``, on the standardised scale."""

    time: FloatArray
    x: FloatArray
    y: FloatArray
    walk: WalkPrior

    @cached_property
    def times(self) -> FloatArray:
        """The distinct times: one step of the filter each."""
        return np.unique(self.time)

    @cached_property
    def step(self) -> IntArray:
        """Each reading's step."""
        return np.searchsorted(self.times, self.time)

    @cached_property
    def elapsed(self) -> FloatArray:
        """The time that leads up to each step."""
        return np.concatenate([[1.0], np.diff(self.times)])

    @cached_property
    def first(self) -> FloatArray:
        """One at the first step, and zero at the others."""
        return (np.arange(len(self.times)) == 0).astype(float)

    @cached_property
    def design(self) -> FloatArray:
        return self.walk.design(self.x)

    @cached_property
    def balanced(self) -> BalancedRecord | None:
        """The record as the shortcut takes it, if it is balanced."""
        if not is_balanced(self.design, self.step):
            return None
        runs = fit_runs(self.y, self.design, len(self.times))
        return BalancedRecord(*runs, self.elapsed, self.walk.start, self.walk.start_var)

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        """Some of the readings, under the same prior."""
        return replace(self, time=self.time[rows], x=self.x[rows], y=self.y[rows])

    def system(self, noise_var: float | FloatArray, drift_var: float | FloatArray) -> LinearSystem:
        """Return the system for one pair of variances, or the systems of many."""
        noise = np.multiply.outer(noise_var, np.ones(len(self.y)))
        drift = np.multiply.outer(drift_var, np.tile(self.elapsed, (len(self.walk.start), 1)))
        vague = np.outer(self.walk.start_var, self.first)
        return LinearSystem(self.y, self.design, self.step, noise, drift, self.walk.start, vague)

    def log_likelihood(self, noise_var: float, drift_var: float) -> tuple[float, float, float]:
        """Return the log-likelihood, and its derivatives in the two variances."""
        if self.balanced is not None:
            return log_likelihood(self.balanced, noise_var, drift_var)
        found = kalman_gradient(self.system(noise_var, drift_var))
        return found.log_likelihood, found.noise.sum(), (found.drift @ self.elapsed).sum()

    def draw_states(
        self, noise_var: FloatArray, drift_var: FloatArray, smooth: bool, rng: np.random.Generator
    ) -> FloatArray:
        """Return a path for each pair of variances, shaped (draw, step, state)."""
        if self.balanced is None:
            return draw_states(self.system(noise_var, drift_var), len(noise_var), smooth, rng)
        paths = rng.standard_normal((len(noise_var), len(self.times), len(self.walk.start)))
        draw_levels(self.balanced, np.array(noise_var), np.array(drift_var), smooth, paths)
        return paths
