"""A linear Gaussian state-space system: all that the filter, its gradient and the smoother know of a model.

    state[t] = T[t] state[t-1] + N(0, Q[t])              state[-1] = start
    y[i]     = design[i] @ state[step[i]] + N(0, noise[i])

The first state's prior variance is part of Q[0]. A step may have any number of readings, or none. Q may be singular.

T is the identity and Q is diagonal but for a few entries, so only those are held. Each has a row of values, with the
steps along the last axis, and a pair of states that says where it stands.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner

# The kernels pad each row of states with zeros to a multiple of this, which halves the time of a loop over one.
VECTOR = 8


class LinearSystem(NamedTuple):
    """The arrays, or tensors, of the two equations. There are n readings and m states. None stands for zeros.

    In the systems of many draws, each array of floats but ``start`` may have a first axis of draws.

    Attributes:
        y: The readings, shaped (n,).
        design: Shaped (n, m).
        step: Each reading's step, shaped (n,). It never decreases.
        noise: Each reading's variance, shaped (n,), or one for all.
        drift: The diagonal of Q, shaped (m, steps).
        start: Shaped (m,).
        vague: More of that diagonal, for variances that may be vast beside the noise, as a first curve's is.
        fresh: For each step, how many of the first states are set to zero before T acts, as a run's effect is.
        transition, transition_at: Entries of T − I, shaped (k, steps), and their rows and columns, shaped (k, 2).
        drift_cov, drift_cov_at: The same for Q above its diagonal. They fill whole blocks, row by row.
    """

    y: ArrayOrTensor
    design: ArrayOrTensor
    step: ArrayOrTensor
    noise: ArrayOrTensor
    drift: ArrayOrTensor
    start: ArrayOrTensor
    vague: ArrayOrTensor = None
    fresh: ArrayOrTensor = None
    transition: ArrayOrTensor = None
    transition_at: ArrayOrTensor = None
    drift_cov: ArrayOrTensor = None
    drift_cov_at: ArrayOrTensor = None


# Each field's number of axes, and the fields that all draws share.
AXES = LinearSystem(1, 2, 1, 1, 2, 1, 2, 1, 2, 2, 2, 2)
WHOLE_NUMBERS = ("step", "fresh", "transition_at", "drift_cov_at")
SHARED = (*WHOLE_NUMBERS, "start")
BY_STEP = ("drift", "vague", "fresh", "transition", "drift_cov")


class FilterState(NamedTuple):
    """Where the filter stands for each of many draws: all that it needs of the readings so far.

    ``moments`` has 2m + 1 padded rows for each draw: a covariance P, then the mean, and then *vague rows* a. The
    state's whole covariance is P + Σ a a'. The vague rows that are not in use are zero, and come last.
    """

    moments: FloatArray

    @classmethod
    def at(cls, start: FloatArray, draws: int) -> Self:
        """Return filters that stand before the first step."""
        size = len(start)
        moments = np.zeros((draws, 2 * size + 1, size + -size % VECTOR))
        moments[:, size, :size] = start
        return cls(moments)

    @property
    def size(self) -> int:
        return self.moments.shape[1] // 2

    @property
    def covariance(self) -> FloatArray:
        return self.moments[:, : self.size, : self.size]

    @property
    def mean(self) -> FloatArray:
        return self.moments[:, self.size, : self.size]

    @property
    def vague_rows(self) -> FloatArray:
        return self.moments[:, self.size + 1 :, : self.size]

    def take(self, draws: slice | IntArray) -> "FilterState":
        """Return a copy of some of the draws."""
        return FilterState(np.array(self.moments[draws]))


def padded(rows: FloatArray) -> FloatArray:
    """Return a copy with zeros added to the last axis, as the kernels take rows of states."""
    size = rows.shape[-1]
    copy = np.zeros((*rows.shape[:-1], size + -size % VECTOR))
    copy[..., :size] = rows
    return copy


def kernel_array(values: ArrayLike, shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Return ``values`` in this shape, contiguous and writable. numba would compile again for any other kind."""
    array: np.ndarray = np.asarray(values, dtype)
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    return np.require(array, requirements=["C", "W"])


def kernel_array_by_draw(values: ArrayLike, shape: tuple[int, ...], draws: int) -> FloatArray:
    """Return the same with a first axis of draws, which has length one if they all share the values."""
    array = np.asarray(values)
    if array.ndim <= len(shape):
        return kernel_array(array[None], (1, *shape))
    if len(array) == 1 or array.strides[0] == 0:
        return kernel_array(array[:1], (1, *shape))
    return kernel_array(array, (draws, *shape))


def kernel_systems(systems: LinearSystem, draws: int) -> LinearSystem:
    """Return the systems of many draws as the kernels take them, for ``system_of_draw`` to pick from."""
    count = len(systems.step)
    size = len(systems.start)
    steps = systems.drift.shape[-1]
    moves, pairs = (0 if at is None else len(at) for at in (systems.transition_at, systems.drift_cov_at))
    shapes = LinearSystem(
        y=(count,),
        design=(count, size),
        step=(count,),
        noise=(count,),
        drift=(size, steps),
        start=(size,),
        vague=(size, steps),
        fresh=(steps,),
        transition=(moves, steps),
        transition_at=(moves, 2),
        drift_cov=(pairs, steps),
        drift_cov_at=(pairs, 2),
    )
    arrays = {}
    for name, given, shape in zip(LinearSystem._fields, systems, shapes, strict=True):
        values = 0 if given is None else given
        if name in SHARED:
            arrays[name] = kernel_array(values, shape, np.int64 if name in WHOLE_NUMBERS else np.float64)
        else:
            arrays[name] = kernel_array_by_draw(values, shape, draws)
    return LinearSystem(**arrays | {"design": padded(arrays["design"])})


def kernel_system(system: LinearSystem) -> LinearSystem:
    """Return one system as the kernels take it."""
    fields = kernel_systems(system, 1)._asdict()
    return LinearSystem(*(array if name in SHARED else array[0] for name, array in fields.items()))


@inner
def system_of_draw(systems: LinearSystem, draw: int) -> LinearSystem:
    """Return one of ``kernel_systems``."""
    return LinearSystem(
        systems.y[draw % len(systems.y)],
        systems.design[draw % len(systems.design)],
        systems.step,
        systems.noise[draw % len(systems.noise)],
        systems.drift[draw % len(systems.drift)],
        systems.start,
        systems.vague[draw % len(systems.vague)],
        systems.fresh,
        systems.transition[draw % len(systems.transition)],
        systems.transition_at,
        systems.drift_cov[draw % len(systems.drift_cov)],
        systems.drift_cov_at,
    )
