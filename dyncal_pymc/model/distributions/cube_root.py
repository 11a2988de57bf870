"""The coordinates in which NUTS samples the weights of Student's noise.

Under Wilson and Hilferty's cube root, Gamma(a, a) is nearly N(0, 1) whatever a. So thousands of weights do not pin the
degrees of freedom. The root is kept positive as (x + √(x² + 4 bend²)) / 2, which needs no exponential.
"""

import pytensor.tensor as pt

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_variables import Transform

# The root at which x is zero.
BEND = 0.15


def _centre_and_width(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
    """Return the centre and width of x. The inputs are the gamma variable's generator, size, shape and scale."""
    shape = inputs[2]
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
