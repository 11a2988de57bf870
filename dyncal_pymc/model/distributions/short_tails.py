"""A transform for a share that may be near zero or one.

The log-odds of such a share have long exponential tails, which NUTS is slow to walk. Those of z are normal, where

    log-odds = z √(1 + BEND · z²)
"""

import pytensor.tensor as pt

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_variables import Transform

# This makes Beta(1/3, 1/3) about normal.
BEND = 0.03
# A share stays below this, since one less the share must not round to zero.
MOST = 1 - 1e-12


def _stretch(z: Tensor) -> Tensor:
    return pt.sqrt(1 + BEND * z**2)


class ShortTails(Transform):
    name = "short_tails"
    ndim_supp = 0

    def forward(self, share: Tensor, *inputs: Tensor) -> Tensor:
        log_odds = pt.log(share / (MOST - share))
        return log_odds * pt.sqrt(2 / (1 + pt.sqrt(1 + 4 * BEND * log_odds**2)))

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        return MOST * pt.sigmoid(z * _stretch(z))

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        stretch = _stretch(z)
        return pt.log(MOST * (2 * stretch - 1 / stretch)) - pt.softplus(z * stretch) - pt.softplus(-z * stretch)
