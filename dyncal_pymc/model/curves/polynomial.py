"""Polynomials in x. The quadratic is the paper's curve.

    y = β₀ + β₁x + β₂x² + β₃x³

A quadratic has one turning point and a cubic up to two, so a response can have several values. ``Spec.branch`` says on
which monotone stretch the unknowns are sought.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.curves.roots import Landmarks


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
