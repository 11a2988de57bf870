"""Curves: their values, turning points, monotone branches and roots.

To read an unknown is to solve curve(x) = y. A curve that turns has more than one solution, so the axis is cut at the
turning points into monotone *stretches*, and the one on which unknowns are read is the *branch*. It is chosen by a
``Side``: the direction in which it runs, and the span of the standards.

An array holds a polynomial as two to four coefficients, constant first, and a logistic as five numbers: baseline,
height, midpoint, slope and the logarithm of its asymmetry. The compiled steps take either as a ``Curve``.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel

# 1 for a rising branch, −1 for a falling one or 0 for none; and the lowest and the highest standard.
type Side = tuple[int, float, float]

# The length of a logistic's array.
LOGISTIC = 5

# Stands in for infinity on the standardised axis, a million spreads of the standards from their centre.
FAR = 1e6


class Curve(NamedTuple):
    """The polynomial c0 + c1 x + c2 x² + c3 x³, or else c0 + c1 asymmetric_logistic(x, c2, c3, c4)."""

    c0: float
    c1: float
    c2: float
    c3: float
    c4: float
    is_logistic: bool


def logistic(x: ArrayOrTensor, midpoint: ArrayOrTensor, slope: ArrayOrTensor) -> ArrayOrTensor:
    """From 0 to 1, for arrays or tensors. This form does not overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * slope * (x - midpoint))


def asymmetric_logistic(
    x: ArrayOrTensor, midpoint: ArrayOrTensor, slope: ArrayOrTensor, log_asymmetry: ArrayOrTensor
) -> ArrayOrTensor:
    """Return a logistic to the power of the asymmetry, moved so that it is still a half at the midpoint."""
    asymmetry = np.exp(log_asymmetry)
    t = np.log(2.0 ** (1 / asymmetry) - 1) - slope * (x - midpoint)
    # This is log(1 + exp(t)), in a form that does not overflow.
    softplus = 0.5 * (t + abs(t)) + np.log1p(np.exp(-abs(t)))
    return np.exp(-asymmetry * softplus)


_logistic = inner(logistic)
_asymmetric_logistic = inner(asymmetric_logistic)


@inner
def _share(curve: Curve, x: float) -> float:
    """Return how far up a logistic is at ``x``, from 0 to 1."""
    if curve.c4 == 0.0:
        return _logistic(x, curve.c2, curve.c3)
    return _asymmetric_logistic(x, curve.c2, curve.c3, curve.c4)


@inner
def as_curve(coefficients: FloatArray) -> Curve:
    terms = len(coefficients)
    c2 = coefficients[2] if terms > 2 else 0.0
    c3 = coefficients[3] if terms > 3 else 0.0
    c4 = coefficients[4] if terms == LOGISTIC else 0.0
    return Curve(coefficients[0], coefficients[1], c2, c3, c4, terms == LOGISTIC)


@inner
def value(curve: Curve, x: float) -> float:
    c0, c1, c2, c3, _, is_logistic = curve
    if is_logistic:
        return c0 + c1 * _share(curve, x)
    return c0 + x * (c1 + x * (c2 + x * c3))


@inner
def slope(curve: Curve, x: float) -> float:
    _, c1, c2, c3, c4, is_logistic = curve
    if is_logistic:
        asymmetry = math.exp(c4)
        share = _share(curve, x)
        return c1 * c3 * asymmetry * share * (1.0 - share ** (1.0 / asymmetry))
    return c1 + x * (2.0 * c2 + 3.0 * x * c3)


@inner
def second_derivative(curve: Curve, x: float) -> float:
    _, _, c2, c3, c4, is_logistic = curve
    if is_logistic:
        asymmetry = math.exp(c4)
        return slope(curve, x) * c3 * (asymmetry - (asymmetry + 1.0) * _share(curve, x) ** (1.0 / asymmetry))
    return 2.0 * c2 + 6.0 * x * c3


@inner
def clip(x: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    if x < low:
        return low
    if x > high:
        return high
    return x


@inner
def turning_points(curve: Curve) -> tuple[float, float]:
    """Return where the slope changes sign, in order. One that does not exist is at ±FAR."""
    _, c1, c2, c3, _, is_logistic = curve
    discriminant = c2 * c2 - 3.0 * c1 * c3
    if is_logistic or discriminant <= 0.0:
        return -FAR, FAR
    # This form of the roots does not cancel when the curve is nearly of lower degree.
    q = -(c2 + math.copysign(math.sqrt(discriminant), c2))
    one = clip(c1 / q, -FAR, FAR)
    other = clip(q / (3.0 * c3), -FAR, FAR) if c3 != 0.0 else FAR
    return (one, other) if one < other else (other, one)


@inner
def branch(curve: Curve, side: Side) -> tuple[float, float]:
    """Return the monotone stretch that runs in the side's direction and covers most of its span, or lies nearest to it.

    The whole axis if the direction is zero or no stretch runs that way.
    """
    direction, low, high = side
    if direction == 0:
        return -FAR, FAR
    _, c1, c2, c3, _, is_logistic = curve
    if c3 == 0.0 and not is_logistic and abs(c1) < FAR * abs(c2):
        # A parabola has one stretch that runs each way.
        vertex = -0.5 * c1 / c2
        return (vertex, FAR) if direction * c2 > 0.0 else (-FAR, vertex)

    first, second = turning_points(curve)
    best = (-FAR, FAR)
    best_overlap = -math.inf
    for left, right in ((-FAR, first), (first, second), (second, FAR)):
        overlap = min(right, high) - max(left, low)
        if left < right and overlap > best_overlap and direction * (value(curve, right) - value(curve, left)) > 0.0:
            best = (left, right)
            best_overlap = overlap
    return best


@inner
def _logistic_root(curve: Curve, y: float) -> float:
    baseline, height, midpoint, steepness, log_asymmetry, _ = curve
    if log_asymmetry == 0.0:
        return midpoint + math.log((y - baseline) / (baseline + height - y)) / steepness
    power = math.exp(-log_asymmetry)
    odds_against = math.expm1(-power * math.log((y - baseline) / height))
    return midpoint + math.log((2.0**power - 1.0) / odds_against) / steepness


@inner
def _quadratic_root(curve: Curve, y: float, sign: float) -> float:
    """Return the root at which the slope has this ``sign``, by whichever of its two formulas does not cancel."""
    c0, c1, c2, _, _, _ = curve
    discriminant = c1 * c1 - 4.0 * c2 * (c0 - y)
    slope_at_root = sign * math.sqrt(discriminant if discriminant > 0.0 else 0.0)
    if sign * c1 > 0.0:
        return 2.0 * (y - c0) / (c1 + slope_at_root)
    return (slope_at_root - c1) / (2.0 * c2)


@inner
def _newton_root(curve: Curve, y: float, sign: float, left: float, right: float) -> float:
    """Newton's method within a shrinking bracket, which it halves whenever a step would leave it."""
    x = clip(0.0, left, right)
    for _ in range(200):
        miss = value(curve, x) - y
        if sign * miss > 0.0:
            right = x
        else:
            left = x
        step = miss / slope(curve, x)
        if abs(step) <= 1e-13 * (1.0 + abs(x)):
            return x - step
        x = x - step if left < x - step < right else 0.5 * (left + right)
    return x


@kernel
def solve(curve: Curve, y: float, left: float, right: float) -> float:
    """Return where a monotone stretch takes the value ``y``; failing that, the end that comes closest."""
    left_miss = value(curve, left) - y
    right_miss = value(curve, right) - y
    if left_miss * right_miss >= 0.0:
        return left if abs(left_miss) < abs(right_miss) else right
    if curve.is_logistic:
        return clip(_logistic_root(curve, y), left, right)
    sign = 1.0 if right_miss > 0.0 else -1.0
    if curve.c3 == 0.0:
        return clip(_quadratic_root(curve, y, sign), left, right)
    return _newton_root(curve, y, sign, left, right)


@kernel
def roots(curves: FloatArray, when: IntArray, y: FloatArray, side: Side) -> FloatArray:
    """``solve`` for ``y[u]`` on the branch of each ``curves[b, when[u]]``."""
    chosen, low, high = side
    x = np.empty((len(curves), len(y)))
    for b in range(len(curves)):
        for u in range(len(y)):
            curve = as_curve(curves[b, when[u]])
            direction = chosen
            if direction == 0:
                # With no branch chosen, any monotone stretch will do: the one among the standards.
                direction = 1 if value(curve, high) > value(curve, low) else -1
            left, right = branch(curve, (direction, low, high))
            x[b, u] = solve(curve, y[u], left, right)
    return x


@kernel
def heights(curves: FloatArray, when: IntArray, x: FloatArray) -> FloatArray:
    """Return the value of each ``curves[b, when[u]]`` at ``x[b, u]``."""
    y = np.empty(x.shape)
    for b in range(len(curves)):
        for u in range(len(when)):
            curve = as_curve(curves[b, when[u]])
            y[b, u] = value(curve, x[b, u])
    return y


@kernel
def _landmarks(curves: FloatArray, y: FloatArray, side: Side) -> tuple[FloatArray, FloatArray, FloatArray]:
    branches = np.empty((len(curves), 2))
    turns = np.empty((len(curves), 2))
    crossings = np.empty((len(curves), 3))
    for u in range(len(curves)):
        curve = as_curve(curves[u])
        branches[u, 0], branches[u, 1] = branch(curve, side)
        turns[u, 0], turns[u, 1] = turning_points(curve)
        edges = (-FAR, turns[u, 0], turns[u, 1], FAR)
        for k in range(3):
            root = solve(curve, y[u], edges[k], edges[k + 1])
            crossings[u, k] = root if edges[k] < root < edges[k + 1] else math.nan
    return branches, turns, crossings


class Landmarks:
    """The points of note on curves shaped (n, terms), each with its own response ``y``.

    Attributes:
        branch: The branch's two ends.
        turns: The two turning points.
        roots: The root on each of the three stretches, or NaN if the stretch does not reach ``y``.
    """

    def __init__(self, curves: FloatArray, y: ArrayLike, direction: int, span: tuple[float, float]) -> None:
        responses = np.array(np.broadcast_to(y, len(curves)), dtype=float)
        side = (int(direction), float(span[0]), float(span[1]))
        self.branch, self.turns, self.roots = _landmarks(np.array(curves, order="C"), responses, side)

    def baselines(self, span: tuple[float, float]) -> BoolArray:
        """Return which curves have a root off their branch but within ``span``."""
        within_span = (self.roots >= span[0]) & (self.roots <= span[1])
        off_branch = (self.roots < self.branch[:, :1]) | (self.roots > self.branch[:, 1:])
        return np.any(within_span & off_branch, axis=1)
