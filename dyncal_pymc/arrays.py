"""Names for the kinds of array, and the few operations that NumPy arrays and PyTensor tensors do not spell alike.

A component's equations are written once. The sampler runs them on tensors and the later stages on arrays, so the two
cannot come to mean different models. Arrays may have a first axis of draws, which these functions broadcast.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

type FloatArray = NDArray[np.float64]
type IntArray = NDArray[np.int64]
type BoolArray = NDArray[np.bool_]

# A PyTensor variable. PyTensor is not imported here, because a fit whose model is in the cache never needs it.
type Tensor = Any
# For equations that are written once and serve both the sampler, as tensors, and the later stages, as arrays.
type ArrayOrTensor = Any


def concatenate(pieces: Sequence[ArrayOrTensor], axis: int) -> ArrayOrTensor:
    """Join the pieces along an axis that is counted from the end."""
    if len(pieces) == 1:
        return pieces[0]
    if not all(isinstance(piece, np.ndarray) for piece in pieces):
        import pytensor.tensor as pt

        return pt.concatenate(list(pieces), axis=axis)
    leading = np.broadcast_shapes(*(piece.shape[:axis] for piece in pieces))
    return np.concatenate([np.broadcast_to(piece, leading + piece.shape[axis:]) for piece in pieces], axis=axis)


def spread_over(value: ArrayOrTensor, points: ArrayOrTensor) -> ArrayOrTensor:
    """``value`` with an entry for each of ``points``, if it had one for them all."""
    if isinstance(points, np.ndarray):
        return np.broadcast_to(value, np.broadcast_shapes(np.shape(value), points.shape))
    import pytensor.tensor as pt

    return pt.second(points, value)


def horner(u: ArrayOrTensor, coefficients: Sequence[ArrayOrTensor]) -> ArrayOrTensor:
    """Return the polynomial in ``u`` with these coefficients, constant first."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * u + coefficient
    return value
