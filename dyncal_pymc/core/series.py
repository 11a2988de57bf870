"""Readings of known value on a curve that walks, as functions of the paper's two variances."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dyncal_pymc.core import balanced, kalman, paths
from dyncal_pymc.core.compiled import FloatArray, IntArray
from dyncal_pymc.core.curves import powers


@dataclass(frozen=True, eq=False)
class Walk:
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
        return cls(np.array(axes.T / lengths, order="C"), mean * lengths * axes.sum(axis=1), variance * lengths**2)

    @property
    def terms(self) -> int:
        return len(self.basis)

    def design(self, x: FloatArray) -> FloatArray:
        """The rows that turn a state into the curve's values at ``x``."""
        rows = powers(x, self.terms)
        # Term by term: a matrix product may round equal rows differently, which would hide a balanced record.
        return np.sum(rows[..., None] * self.basis, axis=-2)


def step_variances(elapsed: Any, first: Any, start_var: Any, drift_var: Any) -> Any:
    """The ``drift`` that the filter takes, from arrays or tensors. ``first`` is one at step 0, and else zero."""
    return elapsed[:, None] * drift_var + first[:, None] * start_var


@dataclass(frozen=True, eq=False)
class Series:
    """Readings ``y`` of values ``x`` in order of ``time``, on the standardised scale."""

    time: FloatArray
    x: FloatArray
    y: FloatArray
    walk: Walk

    @cached_property
    def times(self) -> FloatArray:
        """The distinct times: one step of the filter each."""
        return np.unique(self.time)

    @cached_property
    def step(self) -> IntArray:
        return np.searchsorted(self.times, self.time)

    @cached_property
    def elapsed(self) -> FloatArray:
        return np.concatenate([[1.0], np.diff(self.times)])

    @cached_property
    def first(self) -> FloatArray:
        return (np.arange(len(self.times)) == 0).astype(float)

    @cached_property
    def design(self) -> FloatArray:
        return self.walk.design(self.x)

    @cached_property
    def parts(self) -> balanced.Split | None:
        """The record in the fast path's form, if it has one."""
        if not balanced.is_balanced(self.design, self.step, len(self.times)):
            return None
        return balanced.split(self.y, self.design, len(self.times))

    def take(self, rows: Any) -> Self:
        """Some of the readings, under the same prior."""
        return replace(self, time=self.time[rows], x=self.x[rows], y=self.y[rows])

    def drift(self, drift_var: float | FloatArray) -> FloatArray:
        """Each step's variances, with a leading axis if ``drift_var`` has one."""
        rate = np.asarray(drift_var)[..., None, None]
        return step_variances(self.elapsed, self.first, self.walk.start_var, rate)

    def filter(self, noise_var: float, drift_var: float) -> kalman.Filtered:
        noise = np.full(len(self.y), noise_var)
        return kalman.forward(self.y, self.design, self.step, noise, self.drift(drift_var), self.walk.start)

    def gradient(self, noise_var: float, drift_var: float) -> kalman.Gradient:
        return kalman.backward(self.filter(noise_var, drift_var), self.design, self.step, False)

    def draw_states(
        self,
        noise_var: FloatArray,
        drift_var: FloatArray,
        smooth: bool,
        normals: FloatArray,
        x: FloatArray | None = None,
    ) -> FloatArray:
        """A path for each pair of variances, shaped (draw, step, state) as ``normals``, which it overwrites.

        ``x``, shaped (draw, reading), stands in for the readings' values when they differ from draw to draw.
        """
        drift, start = self.drift(drift_var), self.walk.start
        if x is None and (parts := self.parts) is not None:
            balanced.draw_levels(parts.levels, noise_var[:, None] / parts.weights, drift, start, smooth, normals)
        else:
            design = self.design[None] if x is None else self.walk.design(x)
            noise = np.repeat(noise_var[:, None], len(self.y), axis=1)
            paths.draw_states(self.y, design, self.step, noise, drift, start, smooth, normals)
        return normals
