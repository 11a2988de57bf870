"""Polynomials in x: the paper's quadratic, and down to a line through the origin, which one standard can fix.

    y = β₀ + β₁x + β₂x² + β₃x³

A quadratic has one turning point and a cubic up to two, so a response can have several values. ``Spec.branch`` says on
which monotone stretch the unknowns are sought.

In y = βx only the gain can change. On the standardised axis the origin is not at zero, so that line has two terms
there, which are tied together.
"""

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.curves.roots import Landmarks
from dyncal_pymc.model.scaling import Scale


class Line(CurveFamily):
    name = "linear"
    terms = 2
    levels_needed = 2
    part_names = ("offset", "gain")
    next_curve = "quadratic"


class Quadratic(CurveFamily):
    name = "quadratic"
    terms = 3
    levels_needed = 3
    part_names = ("offset", "gain", "shape")
    next_curve = "cubic"


class Cubic(CurveFamily):
    name = "cubic"
    terms = 4
    levels_needed = 4
    part_names = ("offset", "gain", "shape", "twist")

    def closest_points(self, marks: Landmarks, rows: np.ndarray, offsets: FloatArray) -> FloatArray:
        # A cubic's other stretches reach any response. A quadratic's other side adds only uncertainty.
        x = super().closest_points(marks, rows, offsets)
        return np.clip(x, marks.branch[rows, :1], marks.branch[rows, 1:])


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
