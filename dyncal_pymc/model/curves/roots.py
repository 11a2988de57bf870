"""Curves: their values, turning points, monotone branches and roots.

An array holds a polynomial as two to four coefficients, constant first, and a logistic as five numbers: baseline,
height, midpoint, slope and a spare. The compiled steps take four numbers and whether they are a logistic's.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel

type Curve = tuple[float, float, float, float, bool]

LOGISTIC = 5

# Stands in for infinity on the standardised axis, a million spreads of the standards from their centre.
FAR = 1e6


def logistic(x: Any, midpoint: Any, slope: Any) -> Any:
    """From 0 to 1, for arrays or tensors. This form does not overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * slope * (x - midpoint))


_logistic = inner(logistic)


@inner
def as_curve(coefficients: FloatArray) -> Curve:
    terms = len(coefficients)
    c2, c3 = coefficients[2] if terms > 2 else 0.0, coefficients[3] if terms > 3 else 0.0
    return coefficients[0], coefficients[1], c2, c3, terms == LOGISTIC


@inner
def value(c: Curve, x: float) -> float:
    if c[4]:
        return c[0] + c[1] * _logistic(x, c[2], c[3])
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@inner
def slope(c: Curve, x: float) -> float:
    if c[4]:
        u = _logistic(x, c[2], c[3])
        return c[1] * c[3] * u * (1.0 - u)
    return c[1] + x * (2.0 * c[2] + 3.0 * x * c[3])


@inner
def bend(c: Curve, x: float) -> float:
    if c[4]:
        return slope(c, x) * c[3] * (1.0 - 2.0 * _logistic(x, c[2], c[3]))
    return 2.0 * c[2] + 6.0 * x * c[3]


@inner
def clip(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@inner
def turning_points(c: Curve) -> tuple[float, float]:
    """Where the slope changes sign, in order. One that does not exist is at ±FAR."""
    discriminant = c[2] * c[2] - 3.0 * c[1] * c[3]
    if c[4] or discriminant <= 0.0:
        return -FAR, FAR
    # This form of the roots does not cancel when the curve is nearly of lower degree.
    q = -(c[2] + math.copysign(math.sqrt(discriminant), c[2]))
    one = clip(c[1] / q, -FAR, FAR)
    other = clip(q / (3.0 * c[3]), -FAR, FAR) if c[3] != 0.0 else FAR
    return (one, other) if one < other else (other, one)


@inner
def branch(c: Curve, direction: int, low: float, high: float) -> tuple[float, float]:
    """The monotone stretch that runs in ``direction`` and covers most of (low, high), or lies nearest to it.

    The whole axis if ``direction`` is zero or no stretch runs that way.
    """
    best, found = -math.inf, (-FAR, FAR)
    if direction == 0:
        return found
    if c[3] == 0.0 and not c[4] and abs(c[1]) < FAR * abs(c[2]):
        # A parabola has one stretch that runs each way.
        vertex = -0.5 * c[1] / c[2]
        return (vertex, FAR) if direction * c[2] > 0.0 else (-FAR, vertex)
    first, second = turning_points(c)
    for left, right in ((-FAR, first), (first, second), (second, FAR)):
        overlap = (right if right < high else high) - (left if left > low else low)
        if left < right and overlap > best and direction * (value(c, right) - value(c, left)) > 0.0:
            best, found = overlap, (left, right)
    return found


@kernel
def solve(c: Curve, y: float, left: float, right: float) -> float:
    """Where a monotone stretch takes the value ``y``; failing that, the end that comes closest."""
    below, above = value(c, left) - y, value(c, right) - y
    if below * above >= 0.0:
        return left if abs(below) < abs(above) else right
    if c[4]:
        return clip(c[2] + math.log((y - c[0]) / (c[0] + c[1] - y)) / c[3], left, right)
    sign = 1.0 if above > 0.0 else -1.0
    if c[3] == 0.0:
        square = c[1] * c[1] - 4.0 * c[2] * (c[0] - y)
        rise = sign * math.sqrt(square if square > 0.0 else 0.0)
        root = 2.0 * (y - c[0]) / (c[1] + rise) if sign * c[1] > 0.0 else (rise - c[1]) / (2.0 * c[2])
        return clip(root, left, right)
    x = clip(0.0, left, right)
    for _ in range(200):
        miss = value(c, x) - y
        if sign * miss > 0.0:
            right = x
        else:
            left = x
        step = miss / slope(c, x)
        if abs(step) <= 1e-13 * (1.0 + abs(x)):
            return x - step
        x = x - step if left < x - step < right else 0.5 * (left + right)
    return x


@kernel
def roots(curves: FloatArray, when: IntArray, y: FloatArray, side: tuple[int, float, float]) -> FloatArray:
    """``solve`` for ``y[u]`` on the branch of each ``curves[b, when[u]]``."""
    found = np.empty((len(curves), len(y)))
    for b in range(len(curves)):
        for u in range(len(y)):
            c = as_curve(borrowed(curves)[b, when[u]])
            left, right = branch(c, side[0], side[1], side[2])
            if side[0] == 0:
                # With no branch chosen, any monotone stretch will do: the one among the standards.
                left, right = branch(c, 1 if value(c, side[2]) > value(c, side[1]) else -1, side[1], side[2])
            found[b, u] = solve(c, y[u], left, right)
    return found


@kernel
def heights(curves: FloatArray, when: IntArray, x: FloatArray) -> FloatArray:
    """The value of each ``curves[b, when[u]]`` at ``x[b, u]``."""
    found = np.empty(x.shape)
    for b in range(len(curves)):
        for u in range(len(when)):
            found[b, u] = value(as_curve(borrowed(curves)[b, when[u]]), x[b, u])
    return found


@kernel
def landmarks(curves: FloatArray, y: FloatArray, direction: int, low: float, high: float) -> FloatArray:
    """For each curve: its branch's two ends, its two turning points, and the root on each of three stretches.

    A stretch that does not reach ``y`` has NaN.
    """
    marks = np.empty((len(curves), 7))
    for u in range(len(curves)):
        c = as_curve(curves[u])
        marks[u, 0], marks[u, 1] = branch(c, direction, low, high)
        first, second = turning_points(c)
        marks[u, 2], marks[u, 3] = first, second
        edges = (-FAR, first, second, FAR)
        for k in range(3):
            root = solve(c, y[u], edges[k], edges[k + 1])
            marks[u, 4 + k] = root if edges[k] < root < edges[k + 1] else math.nan
    return marks


class Landmarks:
    """``landmarks`` by name, for curves shaped (n, terms)."""

    def __init__(self, curves: FloatArray, y: ArrayLike, direction: int, span: tuple[float, float]) -> None:
        responses = np.array(np.broadcast_to(y, len(curves)), dtype=float)
        marks = landmarks(np.array(curves, order="C"), responses, direction, *span)
        self.branch, self.turns, self.roots = marks[:, :2], marks[:, 2:4], marks[:, 4:]

    def rivals(self, span: tuple[float, float]) -> BoolArray:
        """Which curves have a root off their branch but within ``span``."""
        inside = (self.roots >= span[0]) & (self.roots <= span[1])
        return np.any(inside & ((self.roots < self.branch[:, :1]) | (self.roots > self.branch[:, 1:])), axis=1)
