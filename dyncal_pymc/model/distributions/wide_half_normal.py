"""A prior for an sd whose order of magnitude is in doubt, and the coordinates in which it is sampled.

    sd = reach · low · sinh(t)        t ~ HalfNormal(asinh(2 · high / low) / 2)

Its density is flat below ``low``, and about even in the logarithm from there to ``high``. As with a half-normal of
scale ``high``, 5% of it lies above twice that. If ``low`` is not far below ``high``, it is nearly that half-normal.

A ``WideHalfNormal`` is low · sinh(t) for a half-normal t. NUTS moves the log of a small t, and the root of a large one:

    t = KNEE · softplus(z)²

In the logarithm alone, two sds that can stand in for each other make a long and narrow L, which NUTS is slow to go
round. This shortens the arms and widens the corner.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous, transforms

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.backend.random_variables import SymbolicVariable, Transform


def _scale(low: Tensor, high: Tensor) -> Tensor:
    return pt.arcsinh(2 * high / low) / 2


def _draw(rng: Tensor, reach: Tensor, low: Tensor, high: Tensor, power: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
    rng, t = pt.random.halfnormal(0, _scale(low, high), rng=rng, return_next_rng=True)
    return rng, (reach * low * pt.sinh(t)) ** power


class _WideHalfNormalRV(SymbolicVariable):
    name = "wide_half_normal"
    printed_as = "WideHalfNormal"
    extended_signature = "[rng],(),(),(),(),()->[rng],()"
    draw = _draw


class WideHalfNormal(Continuous):
    """The sd itself, or with a ``power`` of 2 the variance. It has the shape of ``low`` and ``high``.

    ``start`` is the sd about which chains start, and by default ``high``. It does not bear on the density.
    ``reach`` multiplies the whole range. It may be random, and the sampler's coordinate does not move with it.
    """

    rv_type = _WideHalfNormalRV
    rv_op = _WideHalfNormalRV.rv_op

    def __new__(cls, *arguments: Any, default_transform: Any = transforms.log, **kwargs: Any) -> Tensor:
        return super().__new__(cls, *arguments, default_transform=default_transform, **kwargs)

    @classmethod
    def dist(
        cls,
        low: ArrayOrTensor,
        high: ArrayOrTensor,
        power: int = 1,
        start: Tensor | None = None,
        reach: ArrayOrTensor = 1.0,
        **kwargs: Any,
    ) -> Tensor:
        parameters = [reach, low, high, np.float64(power), high if start is None else start]
        return super().dist([pt.as_tensor(each) for each in parameters], **kwargs)

    def support_point(rv: Tensor, reach: Tensor, low: Tensor, high: Tensor, power: Tensor, start: Tensor) -> Tensor:
        return start**power

    def logp(value: Tensor, reach: Tensor, low: Tensor, high: Tensor, power: Tensor, start: Tensor) -> Tensor:
        sd = value ** (1 / power)
        scale = _scale(low, high)
        low = reach * low
        of_t = 0.5 * np.log(2 / np.pi) - pt.log(scale) - 0.5 * (pt.arcsinh(sd / low) / scale) ** 2
        log_jacobian = -0.5 * pt.log(sd**2 + low**2) + (1 / power - 1) * pt.log(value) - pt.log(power)
        return pt.switch(value > 0, of_t + log_jacobian, -np.inf)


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
