"""One least-squares curve through all the standards, whatever their times. The priors take their scale from it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.polynomials import powers


class PooledFit(NamedTuple):
    """The coefficients, the residual and total sums of squares, and the degrees of freedom left."""

    curve: FloatArray
    squares: float
    total: float
    freedom: int

    @property
    def exact(self) -> bool:
        return self.squares <= 1e-24 * self.total

    @property
    def follows(self) -> bool:
        """Whether the standards' values explain most of the response."""
        return self.squares <= 0.5 * self.total

    @property
    def shows_noise(self) -> bool:
        return self.freedom > 0 and not self.exact

    @property
    def noise_bound(self) -> float:
        """The default αE: ten times the residual variance, or its upper 97.5% limit if that is more."""
        return self.squares * max(10 / self.freedom, 1 / float(special.chdtri(self.freedom, 0.975)))


def pooled_fit(x: FloatArray, y: FloatArray, basis: FloatArray, spent: int = 0) -> PooledFit:
    """``basis`` has a column for each free coefficient, and ``spent`` parameters have already been fitted."""
    design = powers(x, len(basis)) @ basis
    lengths = np.linalg.norm(design, axis=0)
    free = np.linalg.lstsq(design / lengths, y)[0] / lengths
    squares = ((y - design @ free) ** 2).sum()
    has_intercept = basis.shape[1] == len(basis)
    total = y.var() * len(y) if has_intercept else (y**2).sum()
    return PooledFit(basis @ free, float(squares), float(total), len(y) - len(free) - spent)
