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
from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_filter import Filtered, kalman_filter
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem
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
    def parts(self) -> balanced.RunFits | None:
        """The record in the fast path's form, if it has one."""
        if not balanced.is_balanced(self.design, self.step, len(self.times)):
            return None
        return balanced.fit_runs(self.y, self.design, len(self.times))

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        """Some of the readings, under the same prior."""
        return replace(self, time=self.time[rows], x=self.x[rows], y=self.y[rows])

    def drift(self, drift_var: float | FloatArray) -> FloatArray:
        """Each step's variances, with a leading axis if ``drift_var`` has one."""
        rate = np.asarray(drift_var)[..., None, None]
        return self.elapsed[:, None] * rate + self.first[:, None] * self.walk.start_var

    def system(self, noise_var: float, drift_var: float) -> LinearSystem:
        noise = np.full(len(self.y), noise_var)
        return LinearSystem(self.y, self.design, self.step, noise, self.drift(drift_var), self.walk.start)

    def filter(self, noise_var: float, drift_var: float) -> Filtered:
        return kalman_filter(self.system(noise_var, drift_var))

    def draw_states(
        self,
        noise_var: FloatArray,
        drift_var: FloatArray,
        smooth: bool,
        normals: FloatArray,
        ends: FilterState | None = None,
    ) -> FloatArray:
        """A path for each pair of variances, shaped (draw, step, state) as ``normals``, which it overwrites.

        ``ends``, which must stand before the first step, are moved on to the last.
        """
        if ends is None:
            ends = FilterState.at(self.walk.start, len(normals))
        runs = self.parts
        if runs is not None:
            noise = noise_var[:, None] / runs.weights
            rate = np.array(drift_var)
            balanced.draw_levels(runs.levels, noise, rate, self.elapsed, self.walk.start_var, ends, smooth, normals)
        else:
            drift = self.drift(drift_var)
            systems = LinearSystem(self.y, self.design, self.step, noise_var[:, None], drift, self.walk.start)
            draw_states(systems, ends, smooth, normals)
        return normals
