"""The loops over padded rows of states, in which the filter, its gradient and the smoother spend their time.

Each takes a matrix and the number of a row. A view of the row would cost more than the sums.
"""

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import fused, inner, reordered


@reordered
def dot(left: FloatArray, i: int, right: FloatArray, k: int) -> float:
    """Return ``left[i] @ right[k]``."""
    total = 0.0
    for j in range(left.shape[1]):
        total += left[i, j] * right[k, j]
    return total


@fused
def add_row(target: FloatArray, i: int, factor: float, source: FloatArray, k: int) -> None:
    """Add ``factor * source[k]`` to ``target[i]``."""
    for j in range(target.shape[1]):
        target[i, j] += factor * source[k, j]


@inner
def set_row(target: FloatArray, i: int, factor: float, source: FloatArray, k: int) -> None:
    """Write ``factor * source[k]`` into ``target[i]``."""
    for j in range(target.shape[1]):
        target[i, j] = factor * source[k, j]


@inner
def clear_row(target: FloatArray, i: int) -> None:
    for j in range(target.shape[1]):
        target[i, j] = 0.0


@inner
def clear_columns(target: FloatArray, rows: int, columns: int) -> None:
    """Set the first ``columns`` entries of the first ``rows`` to zero."""
    for j in range(columns):
        for i in range(rows):
            target[i, j] = 0.0


@inner
def move_columns(
    matrix: FloatArray, rows: int, values: FloatArray, t: int, at: IntArray, side: int, old: FloatArray
) -> None:
    """Multiply each of the first ``rows`` by T, or if ``side`` is 1 by T'. ``values`` and ``at`` are T's entries.

    ``old`` is left with the column that each entry took from, as it was before.
    """
    for e in range(len(at)):
        source = at[e, 1 - side]
        for i in range(rows):
            old[e, i] = matrix[i, source]
    for e in range(len(at)):
        target = at[e, side]
        value = values[e, t]
        for i in range(rows):
            matrix[i, target] += value * old[e, i]


@inner
def move_rows(
    matrix: FloatArray, values: FloatArray, t: int, at: IntArray, side: int, old: FloatArray, first: int
) -> None:
    """Do the same to the columns of a square. The rows that were taken from are left in ``old``, from ``first`` on."""
    for e in range(len(at)):
        set_row(old, first + e, 1.0, matrix, at[e, 1 - side])
    for e in range(len(at)):
        add_row(matrix, at[e, side], values[e, t], old, first + e)
