"""The coordinates in which NUTS samples the weights of Student's noise.

Under Wilson and Hilferty's cube root, Gamma(a, a) is nearly N(0, 1) whatever a. So thousands of weights do not pin the
degrees of freedom. Toward zero the root gives way to a logarithm, so that a weight stays positive.
"""

import pytensor.tensor as pt

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_variables import Transform

# How quickly the root gives way.
SHARPNESS = 6.0


def _centre_and_width(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    """Of the sharpened root. The inputs are the gamma variable's: its generator, size, shape and scale."""
    shape = inputs[2]
    return SHARPNESS * (1 - 1 / (9 * shape)), SHARPNESS / (3 * pt.sqrt(shape))


class CubeRoot(Transform):
    name = "cube_root"
    ndim_supp = 0

    def forward(self, weight: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = _centre_and_width(inputs)
        return (pt.log(pt.expm1(SHARPNESS * weight ** (1 / 3))) - centre) / width

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = _centre_and_width(inputs)
        root = pt.softplus(centre + width * z) / SHARPNESS
        return root * root * root

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = _centre_and_width(inputs)
        soft = pt.softplus(centre + width * z)
        return pt.log(3 * width / SHARPNESS**3) + 2 * pt.log(soft) + centre + width * z - soft
