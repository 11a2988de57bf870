"""A transform for an sd that may either matter or have faded.

A ``WideHalfNormal`` is low · sinh(t) for a half-normal t. NUTS moves the log of a small t, and the root of a large one:

    t = KNEE · softplus(z)²

In the logarithm alone, two sds that can stand in for each other make a long and narrow L, which NUTS is slow to go
round. This shortens the arms and widens the corner.
"""

import pytensor.tensor as pt

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_variables import Transform

KNEE = 1 / 16


class SoftRoot(Transform):
    """The inputs end with the distribution's ``low``, ``high``, ``power`` and ``start``."""

    name = "soft_root"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        *_, low, _, power, _ = inputs
        root = pt.sqrt(pt.arcsinh(value ** (1 / power) / low) / KNEE)
        return root + pt.log(-pt.expm1(-root))

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        *_, low, _, power, _ = inputs
        return (low * pt.sinh(KNEE * pt.softplus(z) ** 2)) ** power

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        *_, low, _, power, _ = inputs
        t = KNEE * pt.softplus(z) ** 2
        of_sd = pt.log(power) + (power - 1) * pt.log(low * pt.sinh(t))
        return of_sd + pt.log(low * pt.cosh(t) * 2 * KNEE * pt.softplus(z)) - pt.softplus(-z)
