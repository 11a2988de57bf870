"""A transform for an sd that may either matter or have faded: its logarithm when small, and its root when large.

    sd = knee · softplus(z)²

In the logarithm, two sds that can stand in for each other make a long and narrow L, which NUTS is slow to go round.
This shortens the arms and widens the corner.
"""

import pytensor.tensor as pt

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_variables import Transform

# The knee is this share of the prior's ``high``.
KNEE = 1 / 16


class SoftRoot(Transform):
    """For a ``WideHalfNormal``, whose inputs end with ``low``, ``high``, ``power`` and ``start``."""

    name = "soft_root"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        root = pt.sqrt(value / _knee(inputs))
        return root + pt.log(-pt.expm1(-root))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _knee(inputs) * pt.softplus(value) ** 2

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(2 * _knee(inputs) * pt.softplus(value)) - pt.softplus(-value)


def _knee(inputs: tuple[Tensor, ...]) -> Tensor:
    *_, high, _, _ = inputs
    return KNEE * high
