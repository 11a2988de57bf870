"""Polynomials as rows of a design matrix. Coefficients always run from the constant upward."""

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray

TERM_NAMES = ("intercept", "linear", "quadratic", "cubic")


def powers(x: ArrayLike, terms: int) -> FloatArray:
    """Design rows (1, x, x², …), on a new last axis."""
    x = np.asarray(x, dtype=float)
    return np.vander(x.ravel(), terms, increasing=True).reshape(*x.shape, terms)


def derivative(x: ArrayLike, terms: int, order: int = 1) -> FloatArray:
    """Return the rows that give a curve's slope at ``x``, or a higher derivative."""
    # It takes the row (1, x, x², …) to (0, 1, 2x, …).
    differentiate = np.diag(np.arange(1.0, terms), 1)
    return powers(x, terms) @ np.linalg.matrix_power(differentiate, order)
