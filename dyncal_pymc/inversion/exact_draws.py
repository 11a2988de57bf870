"""Exact draws of an unknown's value given the curve:

    p(x) ∝ N(x; mean, sd²) · N(y; curve(x), variance)      on the branch.

Both ways of drawing are rejection samplers, so neither approximates. Away from a turning point the density is
nearly normal and a normal envelope is accepted at once. Elsewhere, a staircase over the density is refined at
each rejection. ``invert``, at the end, chooses between them.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel
from dyncal_pymc.model.curves.roots import (
    FAR,
    Curve,
    Side,
    as_curve,
    branch,
    clip,
    second_derivative,
    slope,
    solve,
    turning_points,
    value,
)

ENVELOPE_TRIES = 12
MOST_CELLS = 256
# Where the first cells' edges lie around a peak, in its widths.
_OFFSETS = (-8.0, -3.0, -1.2, 0.0, 1.2, 3.0, 8.0)


class Target(NamedTuple):
    """An unknown's response and its variance, and the prior's mean and sd."""

    y: float
    variance: float
    mean: float
    sd: float


@inner
def _log_density(curve: Curve, target: Target, x: float) -> float:
    miss = value(curve, x) - target.y
    z = (x - target.mean) / target.sd
    return -0.5 * (miss * miss / target.variance + z * z)


@inner
def _chord(curve: Curve, root: float, shift: float) -> float:
    """Return the slope of the chord from ``root`` to a point ``shift`` away. A polynomial's has no cancellation."""
    if curve.is_logistic and shift != 0.0:
        return (value(curve, root + shift) - value(curve, root)) / shift
    return slope(curve, root) + shift * (0.5 * second_derivative(curve, root) + shift * curve.c3)


@inner
def _least_chord(curve: Curve, root: float, low: float, high: float) -> float:
    """Return the least of ``_chord`` for shifts from ``low`` to ``high``: at an end, at zero, or where it turns."""
    is_cubic = curve.c3 != 0.0 and not curve.is_logistic
    turn = clip(-0.25 * second_derivative(curve, root) / curve.c3, low, high) if is_cubic else 0.0
    least = abs(slope(curve, root))
    for shift in (low, high, turn):
        least = clip(abs(_chord(curve, root, shift)), 0.0, least)
    return least


@inner
def _draw_near_root(curve: Curve, target: Target, left: float, right: float, rng: np.random.Generator) -> float:
    """Return a draw under the normal envelope of a monotone stretch, or NaN if that envelope does not serve.

    curve(x) − y is (x − root) times the slope of a chord. The least such slope near the root gives a normal that
    lies above the likelihood there.
    """
    y, variance, mean, sd = target
    root = solve(curve, y, left, right)
    if not left < root < right:
        return math.nan
    tangent = slope(curve, root)
    precision = 1.0 / variance
    prior_precision = 1.0 / (sd * sd)

    # The window of shifts from the root leaves out less than e⁻⁵⁰ of the likelihood's peak.
    spread = math.sqrt(variance) / abs(tangent)
    reach = 24.0 * spread + 2.5 * abs(root - mean) * clip(spread * sd * prior_precision, 0.0, 1.0)
    low = clip(-reach, left - root, 0.0)
    high = clip(reach, 0.0, right - root)
    least = _least_chord(curve, root, low, high)
    if not least >= 0.45 * abs(tangent):
        return math.nan

    envelope_var = 1.0 / (least * least * precision + prior_precision)
    centre = envelope_var * (mean - root) * prior_precision
    width = math.sqrt(envelope_var)
    for _ in range(ENVELOPE_TRIES):
        shift = centre + width * rng.standard_normal()
        chord = _chord(curve, root, shift)
        excess = 0.5 * shift * shift * (chord * chord - least * least) * precision
        if low < shift < high and rng.standard_exponential() >= excess:
            return root + shift
    return math.nan


@kernel
def _ceiling(curve: Curve, target: Target, left: float, right: float) -> float:
    """Return an upper bound on the log density over a cell in which the curve is monotone."""
    y, variance, mean, sd = target
    left_miss = value(curve, left) - y
    right_miss = value(curve, right) - y
    least_miss = 0.0 if left_miss * right_miss <= 0.0 else min(abs(left_miss), abs(right_miss))
    least_z = (clip(mean, left, right) - mean) / sd
    each_at_its_best = -0.5 * (least_miss * least_miss / variance + least_z * least_z)
    if curve.is_logistic:
        return each_at_its_best

    # Where the prior and the reading pull opposite ways, Taylor's theorem gives the tighter bound.
    middle = 0.5 * (left + right)
    half = 0.5 * (right - left)
    rise = (value(curve, middle) - y) * slope(curve, middle) / variance + (middle - mean) / (sd * sd)
    most_miss = max(abs(left_miss), abs(right_miss))
    most_bend = max(abs(second_derivative(curve, left)), abs(second_derivative(curve, right)))
    curvature = most_miss * most_bend / variance
    by_taylor = _log_density(curve, target, middle) + half * (abs(rise) + 0.5 * curvature * half)
    return min(each_at_its_best, by_taylor)


@inner
def _peak_width(curve: Curve, target: Target, peak: float) -> float:
    """Roughly the density's sd about a peak, which stays finite at a turning point."""
    y, variance, _, sd = target
    miss = 0.5 * math.sqrt(variance) + abs(value(curve, peak) - y)
    stiffness = abs(second_derivative(curve, peak)) * miss + slope(curve, peak) ** 2
    return 1.0 / math.sqrt(stiffness / variance + 1.0 / (sd * sd))


@kernel
def _first_cells(curve: Curve, target: Target, left: float, right: float, edges: FloatArray) -> int:
    """Write the first cells' edges, close together around each peak, and return the number of cells."""
    y, _, mean, sd = target
    first, second = turning_points(curve)
    stops = (left, clip(first, left, right), clip(second, left, right), right)
    peaks = (
        solve(curve, y, stops[0], stops[1]),
        solve(curve, y, stops[1], stops[2]),
        solve(curve, y, stops[2], stops[3]),
    )
    best = _log_density(curve, target, clip(mean, left, right))
    for peak in peaks:
        best = max(best, _log_density(curve, target, peak))
    # Past this distance the prior alone puts the density e⁻⁶⁰ below a value that it is known to reach.
    reach = sd * math.sqrt(2.0 * (60.0 - best))
    high = min(right, mean + reach)

    cells = 0
    edges[0] = max(left, mean - reach)
    for k in range(3):
        end = min(stops[k + 1], high)
        width = _peak_width(curve, target, peaks[k])
        for offset in _OFFSETS:
            edge = peaks[k] + offset * width
            if edges[cells] < edge < end:
                cells += 1
                edges[cells] = edge
        if edges[cells] < end:
            cells += 1
            edges[cells] = end
    return cells


@inner
def _pick_cell(work: FloatArray, cells: int, rng: np.random.Generator) -> int:
    """Return one of the cells, with a chance in proportion to the staircase's area over it."""
    lefts = work[0]
    rights = work[1]
    ceilings = work[2]
    area_so_far = work[3]
    top = -math.inf
    for k in range(cells):
        top = max(top, ceilings[k])
    area = 0.0
    for k in range(cells):
        area += (rights[k] - lefts[k]) * math.exp(ceilings[k] - top)
        area_so_far[k] = area
    pick = area * rng.random()
    k = 0
    while k < cells - 1 and area_so_far[k] <= pick:
        k += 1
    return k


@kernel
def _draw_anywhere(
    curve: Curve, target: Target, left: float, right: float, rng: np.random.Generator, work: FloatArray
) -> float:
    """Return a draw under a staircase, for any shape of density. ``work`` has four rows, and a column a cell."""
    lefts = work[0]
    rights = work[1]
    ceilings = work[2]
    cells = _first_cells(curve, target, left, right, lefts)
    x = lefts[0]
    if cells == 0:
        return x
    for k in range(cells):
        rights[k] = lefts[k + 1]
        ceilings[k] = _ceiling(curve, target, lefts[k], rights[k])

    for _ in range(20 * MOST_CELLS):
        k = _pick_cell(work, cells, rng)
        x = lefts[k] + (rights[k] - lefts[k]) * rng.random()
        if rng.standard_exponential() >= ceilings[k] - _log_density(curve, target, x):
            break
        if cells < MOST_CELLS:
            # Halve the cell that was too loose.
            middle = 0.5 * (lefts[k] + rights[k])
            lefts[cells] = middle
            rights[cells] = rights[k]
            rights[k] = middle
            ceilings[k] = _ceiling(curve, target, lefts[k], rights[k])
            ceilings[cells] = _ceiling(curve, target, lefts[cells], rights[cells])
            cells += 1
    # Only rounding in the log density exhausts the loop, some 10⁸ sd from the curve. By then the cells have
    # closed in on the peak.
    return x


@inner
def _is_near_extreme(curve: Curve, target: Target, turn: float) -> bool:
    """Return whether the curve turns at ``turn``, or levels off, within three sd of the response or short of it."""
    if curve.is_logistic:
        baseline, height, _, _, _, _ = curve
        room = 0.5 * abs(height) - abs(target.y - baseline - 0.5 * height)
    elif abs(turn) < FAR:
        is_minimum = second_derivative(curve, turn) > 0.0
        above = target.y - value(curve, turn)
        room = above if is_minimum else -above
    else:
        return False
    return room * abs(room) < 9.0 * target.variance


@kernel
def invert(
    curves: FloatArray,
    when: IntArray,
    y: FloatArray,
    variance: FloatArray,
    prior: FloatArray,
    side: Side,
    rng: np.random.Generator,
    x: FloatArray,
) -> IntArray:
    """Draw into ``x[b, u]`` the value of response ``y[b, u]`` on the curve ``curves[b, when[u]]``.

    ``variance`` is shaped as ``x``, and ``prior[b]`` is a mean and an sd. Returns how many curves turn or level off
    within three sd of each response, or short of it.
    """
    has_branch = side[0] != 0
    work = np.empty((4, MOST_CELLS + 1))
    near_extreme = np.zeros(len(when), dtype=np.int64)
    for b in range(len(curves)):
        for u in range(len(when)):
            curve = as_curve(curves[b, when[u]])
            target = Target(y[b, u], variance[b, u], prior[b, 0], prior[b, 1])
            left, right = branch(curve, side)
            first, second = (left, right) if has_branch else turning_points(curve)
            is_monotone = has_branch or (first == -FAR and second == FAR)

            drawn = math.nan
            if is_monotone:
                drawn = _draw_near_root(curve, target, left, right, rng)
            if math.isnan(drawn):
                drawn = _draw_anywhere(curve, target, left, right, rng, work)
            x[b, u] = drawn

            nearest_turn = first if abs(drawn - first) < abs(drawn - second) else second
            if _is_near_extreme(curve, target, nearest_turn):
                near_extreme[u] += 1
    return near_extreme
