"""Two compiled loops over paths. Their matrices are so small that a call to BLAS would cost more than the sums."""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel


@kernel
def in_basis(states: FloatArray, basis: FloatArray) -> FloatArray:
    """``basis @ state`` for each of ``states``, shaped (draw, time, state). The basis may have columns to spare."""
    curves = np.empty((states.shape[0], states.shape[1], len(basis)))
    for b in range(states.shape[0]):
        for t in range(states.shape[1]):
            for i in range(len(basis)):
                total = 0.0
                for j in range(states.shape[2]):
                    total += basis[i, j] * states[b, t, j]
                curves[b, t, i] = total
    return curves


@kernel
def add_products(curves: FloatArray, origin: FloatArray, sums: FloatArray) -> None:
    """At each time, add up the outer products of (curve − origin) with (curve − origin, 1)."""
    terms = curves.shape[2]
    for b in range(len(curves)):
        for t in range(len(origin)):
            for i in range(terms):
                offset = curves[b, t, i] - origin[t, i]
                sums[t, i, terms] += offset
                for j in range(terms):
                    sums[t, i, j] += offset * (curves[b, t, j] - origin[t, j])
