"""The prior of a reading's weight, and the coordinates in which NUTS samples it. ``student_noise.py`` has the model.

Under Wilson and Hilferty's cube root, Gamma(a, a) is nearly N(0, 1) whatever a. So thousands of weights do not pin the
degrees of freedom. The root is kept positive as (x + √(x² + 4 bend²)) / 2, which needs no exponential.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.backend.random_variables import SymbolicVariable, Transform

# The root at which x is zero.
BEND = 0.15
# The shape of the weights that make noise Cauchy's.
CAUCHY = 0.5


def _shape(df: Tensor, is_blunder: Tensor) -> Tensor:
    return pt.switch(is_blunder, CAUCHY, df / 2)


def _centre_and_width(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    """Return the centre and width of x. The inputs are the variable's generator, and then its parameters."""
    shape = _shape(*inputs[1:])
    return 1 - 1 / (9 * shape), 1 / (3 * pt.sqrt(shape))


def _root(z: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    """Return the root, and its derivative in ``z``."""
    centre, width = _centre_and_width(inputs)
    x = centre + width * z
    length = pt.sqrt(x**2 + 4 * BEND**2)
    root = (x + length) / 2
    return root, width * root / length


class CubeRoot(Transform):
    name = "cube_root"
    ndim_supp = 0

    def forward(self, weight: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = _centre_and_width(inputs)
        root = weight ** (1 / 3)
        return (root - BEND**2 / root - centre) / width

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        root, _ = _root(z, inputs)
        return root * root * root

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        root, slope = _root(z, inputs)
        return pt.log(3 * root * root * slope)


def _draw(rng: Tensor, df: Tensor, is_blunder: Tensor) -> tuple[Tensor, Tensor]:
    shape = _shape(df, is_blunder)
    return tuple(pt.random.gamma(shape, scale=1 / shape, rng=rng, return_next_rng=True))


def _log_constant(shape: ArrayOrTensor) -> Tensor:
    return shape * pt.log(shape) - pt.gammaln(shape)


class _NoiseWeightRV(SymbolicVariable):
    name = "noise_weight"
    printed_as = "NoiseWeight"
    extended_signature = "[rng],(),()->[rng],()"
    draw = _draw


class NoiseWeight(Continuous):
    """Gamma(df / 2, df / 2), with one degree of freedom for a blunder. ``pm.Gamma`` would take a Γ for each reading."""

    rv_type = _NoiseWeightRV
    rv_op = _NoiseWeightRV.rv_op

    def __new__(cls, *arguments: Any, default_transform: Any = CubeRoot(), **kwargs: Any) -> Tensor:  # noqa: B008
        return super().__new__(cls, *arguments, default_transform=default_transform, **kwargs)

    @classmethod
    def dist(cls, df: Tensor, is_blunder: Tensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(df), pt.as_tensor(is_blunder)], **kwargs)

    def support_point(rv: Tensor, df: Tensor, is_blunder: Tensor) -> Tensor:
        return pt.ones_like(is_blunder)

    def logp(value: Tensor, df: Tensor, is_blunder: Tensor) -> Tensor:
        shape = _shape(df, is_blunder)
        constant = pt.switch(is_blunder, _log_constant(np.float64(CAUCHY)), _log_constant(df / 2))
        return constant + (shape - 1) * pt.log(value) - shape * value
