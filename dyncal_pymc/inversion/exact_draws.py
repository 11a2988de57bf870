"""Exact draws of an unknown's value given the curve:

    p(x) ∝ N(x; mean, sd²) · N(y; curve(x), variance)      on the branch.

Both ways of drawing are rejection samplers, so neither approximates. Away from a turning point the density is
nearly normal and a normal envelope is accepted at once. Elsewhere, a staircase over the density is refined at
each rejection.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import borrowed, inner, kernel
from dyncal_pymc.model.curves.roots import FAR, Curve, as_curve, bend, branch, clip, slope, solve, turning_points, value

# The response, its variance, and the prior's mean and sd.
type Target = tuple[float, float, float, float]

MOST_CELLS = 256
_OFFSETS = (-8.0, -3.0, -1.2, 0.0, 1.2, 3.0, 8.0)


@inner
def _log_density(c: Curve, target: Target, x: float) -> float:
    y, variance, mean, sd = target
    miss, z = value(c, x) - y, (x - mean) / sd
    return -0.5 * (miss * miss / variance + z * z)


@inner
def _draw_near_root(c: Curve, target: Target, left: float, right: float, rng: np.random.Generator) -> float:
    """A draw under the normal envelope of a monotone stretch, or NaN if that envelope does not serve.

    curve(x) − y is (x − root) times the slope of a chord. The least such slope near the root gives a normal that
    lies above the likelihood there. The window leaves out less than e⁻⁵⁰ of the likelihood's peak.
    """
    y, variance, mean, sd = target
    root = solve(c, y, left, right)
    if not left < root < right:
        return math.nan
    tangent, half_bend = slope(c, root), 0.5 * bend(c, root)
    spread, precision, prior_precision = math.sqrt(variance) / abs(tangent), 1.0 / variance, 1.0 / (sd * sd)
    reach = 24.0 * spread + 2.5 * abs(root - mean) * clip(spread * sd * prior_precision, 0.0, 1.0)
    low, high = clip(-reach, left - root, 0.0), clip(reach, 0.0, right - root)
    least = abs(tangent)
    for shift in (low, high, clip(-0.5 * half_bend / c[3], low, high) if c[3] != 0.0 else 0.0):
        least = clip(abs(tangent + shift * (half_bend + shift * c[3])), 0.0, least)
    if least < 0.45 * abs(tangent):
        return math.nan

    envelope = 1.0 / (least * least * precision + prior_precision)
    centre, width = envelope * (mean - root) * prior_precision, math.sqrt(envelope)
    for _ in range(12):
        shift = centre + width * rng.standard_normal()
        chord = tangent + shift * (half_bend + shift * c[3])
        excess = 0.5 * shift * shift * (chord * chord - least * least) * precision
        if low < shift < high and rng.standard_exponential() >= excess:
            return root + shift
    return math.nan


@kernel
def _ceiling(c: Curve, target: Target, left: float, right: float) -> float:
    """An upper bound on the log density over a cell in which the curve is monotone."""
    y, variance, mean, sd = target
    one, other = value(c, left) - y, value(c, right) - y
    nearest = 0.0 if one * other <= 0.0 else min(abs(one), abs(other))
    z = (clip(mean, left, right) - mean) / sd
    separately = -0.5 * (nearest * nearest / variance + z * z)
    if c[4]:
        return separately

    # Where the prior and the reading pull opposite ways, Taylor's theorem gives the tighter bound.
    middle, half = 0.5 * (left + right), 0.5 * (right - left)
    rise = (value(c, middle) - y) * slope(c, middle) / variance + (middle - mean) / (sd * sd)
    curvature = max(abs(one), abs(other)) * max(abs(bend(c, left)), abs(bend(c, right))) / variance
    return min(separately, _log_density(c, target, middle) + half * (abs(rise) + 0.5 * curvature * half))


@kernel
def _staircase(c: Curve, target: Target, left: float, right: float, edges: FloatArray) -> int:
    """Write the first cells' edges, close together around each peak, and return the number of cells."""
    y, variance, mean, sd = target
    first, second = turning_points(c)
    stops = (left, clip(first, left, right), clip(second, left, right), right)
    peaks = (
        solve(c, y, stops[0], stops[1]),
        solve(c, y, stops[1], stops[2]),
        solve(c, y, stops[2], stops[3]),
    )
    best = _log_density(c, target, clip(mean, left, right))
    for peak in peaks:
        best = max(best, _log_density(c, target, peak))
    # Past this distance the prior alone puts the density e⁻⁶⁰ below a value that it is known to reach.
    reach = sd * math.sqrt(2.0 * (60.0 - best))
    low, high = max(left, mean - reach), min(right, mean + reach)

    cells, noise = 0, math.sqrt(variance)
    edges[0] = low
    for k in range(3):
        peak, end = peaks[k], min(stops[k + 1], high)
        stiffness = abs(bend(c, peak)) * (0.5 * noise + abs(value(c, peak) - y)) + slope(c, peak) ** 2
        width = 1.0 / math.sqrt(stiffness / variance + 1.0 / (sd * sd))
        for offset in _OFFSETS:
            if edges[cells] < peak + offset * width < end:
                cells += 1
                edges[cells] = peak + offset * width
        if edges[cells] < end:
            cells += 1
            edges[cells] = end
    return cells


@kernel
def _draw_anywhere(
    c: Curve, target: Target, left: float, right: float, rng: np.random.Generator, work: FloatArray
) -> float:
    """A draw under a staircase, for any shape of density."""
    lefts, rights, ceilings, masses = work[0], work[1], work[2], work[3]
    cells = _staircase(c, target, left, right, lefts)
    for k in range(cells):
        rights[k] = lefts[k + 1]
        ceilings[k] = _ceiling(c, target, lefts[k], rights[k])

    x = lefts[0]
    for _ in range(20 * MOST_CELLS if cells else 0):
        top, total = -math.inf, 0.0
        for k in range(cells):
            top = max(top, ceilings[k])
        for k in range(cells):
            total += (rights[k] - lefts[k]) * math.exp(ceilings[k] - top)
            masses[k] = total
        pick, k = total * rng.random(), 0
        while k < cells - 1 and masses[k] <= pick:
            k += 1
        x = lefts[k] + (rights[k] - lefts[k]) * rng.random()
        if rng.standard_exponential() >= ceilings[k] - _log_density(c, target, x):
            break
        if cells < MOST_CELLS:
            lefts[cells], rights[cells] = 0.5 * (lefts[k] + rights[k]), rights[k]
            rights[k] = lefts[cells]
            ceilings[k] = _ceiling(c, target, lefts[k], rights[k])
            ceilings[cells] = _ceiling(c, target, lefts[cells], rights[cells])
            cells += 1
    # Only rounding in the log density exhausts the loop, some 10⁸ sd from the curve. By then the cells have
    # closed in on the peak.
    return x


@kernel
def invert(
    curves: FloatArray,
    when: IntArray,
    y: FloatArray,
    variance: FloatArray,
    prior: FloatArray,
    side: tuple[int, float, float],
    rng: np.random.Generator,
    x: FloatArray,
) -> IntArray:
    """Draw into ``x[b, u]`` the value of response ``y[b, u]`` on the curve ``curves[b, when[u]]``.

    ``variance`` is shaped as ``x``, ``prior[b]`` is a mean and an sd, and ``side`` holds the arguments of
    ``curves.branch``. Returns how many curves turn or level off within three sd of each response, or short of it.
    """
    work, close = np.empty((4, MOST_CELLS + 1)), np.empty(len(when), dtype=np.int64)
    for u in range(len(when)):
        close[u] = 0
    for b in range(len(curves)):
        for u in range(len(when)):
            c = as_curve(borrowed(curves)[b, when[u]])
            target = (y[b, u], variance[b, u], prior[b, 0], prior[b, 1])
            left, right = branch(c, side[0], side[1], side[2])
            first, second = (left, right) if side[0] else turning_points(c)
            drawn = math.nan
            if not c[4] and (side[0] or (first == -FAR and second == FAR)):
                drawn = _draw_near_root(c, target, left, right, rng)
            if math.isnan(drawn):
                drawn = _draw_anywhere(c, target, left, right, rng, work)
            x[b, u] = drawn
            turn = first if abs(drawn - first) < abs(drawn - second) else second
            room = (y[b, u] - value(c, turn)) * (1.0 if bend(c, turn) > 0.0 else -1.0)
            if c[4]:
                room = 0.5 * abs(c[1]) - abs(y[b, u] - c[0] - 0.5 * c[1])
            if (c[4] or abs(turn) < FAR) and room * abs(room) < 9.0 * variance[b, u]:
                close[u] += 1
    return close
