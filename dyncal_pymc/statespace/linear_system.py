"""A linear Gaussian state-space system: all that the filter, its gradient and the smoother know of a model.

    state[t] = T[t] state[t-1] + N(0, Q[t])              state[-1] = start
    y[i]     = design[i] @ state[step[i]] + N(0, noise[i])

The first state's prior variance is part of Q[0]. A step may have any number of readings, or none.

Only the first k states have a transition. The rest take random walks. T and Q are made of small blocks, so only the
h diagonals on each side of the main one are held:

    transition[t, i, h + d] = T[t][i, i + d]
    drift[t, i]             = Q[t][i, i]
    drift_cov[t, i, d]      = Q[t][i, i + 1 + d]

Entries that fall outside the first k rows and columns are ignored. Q may be singular, and the noise may be zero.
A run effect, for example, is a block of T that is zero at a run's first step and the identity within the run.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel


class LinearSystem(NamedTuple):
    """The arrays, or tensors, of the two equations. There are n readings and m states.

    In the systems of many draws, each but ``step`` and ``start`` may have a first axis of draws.

    Attributes:
        y: The readings, shaped (n,).
        design: Shaped (n, m).
        step: Each reading's step, shaped (n,). It never decreases.
        noise: Each reading's variance, shaped (n,), or one for all.
        drift: The diagonal of Q, shaped (steps, m).
        start: Shaped (m,).
        transition: The band of T, shaped (steps, k, 2h + 1). None if every state walks.
        drift_cov: The band of Q above its diagonal, shaped (steps, k, h). None if Q is diagonal.
    """

    y: ArrayOrTensor
    design: ArrayOrTensor
    step: ArrayOrTensor
    noise: ArrayOrTensor
    drift: ArrayOrTensor
    start: ArrayOrTensor
    transition: ArrayOrTensor = None
    drift_cov: ArrayOrTensor = None


class FilterState(NamedTuple):
    """Where the filter stands for each of many draws: all that it needs of the readings so far.

    ``mean`` is shaped (draw, m). ``factors`` holds each covariance as ``ud_factors`` describes, shaped (draw, m, m).
    """

    mean: FloatArray
    factors: FloatArray

    @classmethod
    def at(cls, start: FloatArray, draws: int) -> Self:
        """Before the first step."""
        return cls(np.tile(start, (draws, 1)), np.zeros((draws, len(start), len(start))))

    def take(self, draws: slice | IntArray) -> "FilterState":
        """A copy of some of the draws."""
        return FilterState(np.array(self.mean[draws]), np.array(self.factors[draws]))


def kernel_array(values: ArrayLike, shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """``values`` in this shape, contiguous and writable. numba would compile again for any other kind of array."""
    array: np.ndarray = np.asarray(values, dtype)
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    if array.flags.c_contiguous and array.flags.writeable:
        return array
    return array.copy()


def kernel_array_by_draw(values: ArrayLike, shape: tuple[int, ...], draws: int) -> FloatArray:
    """The same with a first axis of draws, which has length one if they all share the values."""
    array = np.asarray(values)
    if array.ndim <= len(shape):
        return kernel_array(array[None], (1, *shape))
    if len(array) == 1 or array.strides[0] == 0:
        return kernel_array(array[:1], (1, *shape))
    return kernel_array(array, (draws, *shape))


def bands(system: LinearSystem) -> tuple[FloatArray, FloatArray]:
    """The transition and the drift's covariances, with a band for no states in place of None."""
    steps, size = system.drift.shape[-2:]
    transition = np.empty((steps, 0, 1)) if system.transition is None else system.transition
    drift_cov = np.empty((steps, 0, 0)) if system.drift_cov is None else system.drift_cov
    if max(transition.shape[-2], drift_cov.shape[-2]) > size or transition.shape[-1] % 2 == 0:
        raise ValueError("transition and drift_cov need a row a state at most, and transition an odd width.")
    return transition, drift_cov


def kernel_system(system: LinearSystem) -> LinearSystem:
    """One system as the kernels take it."""
    count = len(system.step)
    steps = len(system.drift)
    size = len(system.start)
    transition, drift_cov = bands(system)
    return LinearSystem(
        kernel_array(system.y, (count,)),
        kernel_array(system.design, (count, size)),
        kernel_array(system.step, (count,), np.int64),
        kernel_array(system.noise, (count,)),
        kernel_array(system.drift, (steps, size)),
        kernel_array(system.start, (size,)),
        kernel_array(transition, (steps, *transition.shape[-2:])),
        kernel_array(drift_cov, (steps, *drift_cov.shape[-2:])),
    )


def kernel_systems(systems: LinearSystem, draws: int) -> LinearSystem:
    """The systems of many draws as the kernels take them, for ``system_of_draw`` to pick from."""
    count = len(systems.step)
    steps = systems.drift.shape[-2]
    size = len(systems.start)
    transition, drift_cov = bands(systems)
    return LinearSystem(
        kernel_array_by_draw(systems.y, (count,), draws),
        kernel_array_by_draw(systems.design, (count, size), draws),
        kernel_array(systems.step, (count,), np.int64),
        kernel_array_by_draw(systems.noise, (count,), draws),
        kernel_array_by_draw(systems.drift, (steps, size), draws),
        kernel_array(systems.start, (size,)),
        kernel_array_by_draw(transition, (steps, *transition.shape[-2:]), draws),
        kernel_array_by_draw(drift_cov, (steps, *drift_cov.shape[-2:]), draws),
    )


@kernel
def check_bands(transition: FloatArray, drift_cov: FloatArray, steps: int, size: int) -> None:
    """For compiled graphs: refuse bands whose shapes would send a kernel outside its arrays."""
    if transition.shape[1] > size or drift_cov.shape[1] > size or transition.shape[2] % 2 == 0:
        raise ValueError("transition and drift_cov need a row a state at most, and transition an odd width.")
    if (transition.shape[1] and len(transition) != steps) or (drift_cov.shape[1] and len(drift_cov) != steps):
        raise ValueError("transition and drift_cov need a row a step.")


@kernel
def band_by_step(band: FloatArray, steps: int) -> FloatArray:
    """For compiled graphs: a contiguous copy with a row a step, which a band for no states need not have had."""
    copy = np.empty((steps, band.shape[1], band.shape[2]))
    for t in range(len(band) if band.shape[1] else 0):
        for i in range(band.shape[1]):
            for d in range(band.shape[2]):
                copy[t, i, d] = band[t, i, d]
    return copy


@inner
def system_of_draw(systems: LinearSystem, draw: int) -> LinearSystem:
    """One of ``kernel_systems``."""
    y, design, step, noise, drift, start, transition, drift_cov = systems
    return LinearSystem(
        y[draw % len(y)],
        design[draw % len(design)],
        step,
        noise[draw % len(noise)],
        drift[draw % len(drift)],
        start,
        transition[draw % len(transition)],
        drift_cov[draw % len(drift_cov)],
    )
