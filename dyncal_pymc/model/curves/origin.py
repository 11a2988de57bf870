"""A line through the origin, which one standard can fix.

    y = βx

Only its gain can change. On the standardised axis the origin is not at zero, so the line has two terms there, which
are tied together.
"""

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.scaling import Scale


class LineThroughOrigin(CurveFamily):
    name = "origin"
    terms = 2
    levels_needed = 1
    part_names = ("gain",)
    next_curve = "linear"
    through_origin = True

    def free_basis(self, x_scale: Scale) -> FloatArray:
        return np.array([[x_scale.centre / x_scale.spread], [1.0]])

    def lowest(self, coefficients: FloatArray, u: FloatArray) -> float:
        return 0.0

    def part_basis(self, signal: FloatArray, u: FloatArray) -> FloatArray:
        top = np.abs(Polynomial(signal)(u)).max()
        return signal[:, None] / top
