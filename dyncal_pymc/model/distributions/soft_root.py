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
    """For a ``WideHalfNormal``, or its square. The inputs end with ``low``, ``high``, ``power`` and ``start``."""

    name = "soft_root"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        knee, power = _knee_and_power(inputs)
        root = pt.sqrt(value ** (1 / power) / knee)
        return root + pt.log(-pt.expm1(-root))

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        knee, power = _knee_and_power(inputs)
        return (knee * pt.softplus(z) ** 2) ** power

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        knee, power = _knee_and_power(inputs)
        return pt.log(2 * power * knee**power) + (2 * power - 1) * pt.log(pt.softplus(z)) - pt.softplus(-z)


def _knee_and_power(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    *_, high, power, _ = inputs
    return KNEE * high, power
