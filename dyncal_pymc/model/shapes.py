"""The shapes that a curve may take, and the three ways in which it changes: offset, gain and shape."""

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.model.curves.roots import logistic
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.model.spec import TERMS
from dyncal_pymc.polynomials import powers

PART_NAMES = {
    "origin": ["gain"],
    "linear": ["offset", "gain"],
    "4pl": ["offset", "gain"],
    "quadratic": ["offset", "gain", "shape"],
    "cubic": ["offset", "gain", "shape", "twist"],
}


def family(curve: str, x: Scale) -> FloatArray:
    """Columns that span the standardised polynomials which ``curve`` allows."""
    return np.array([[x.centre / x.spread], [1.0]]) if curve == "origin" else np.eye(TERMS[curve])


def level_medians(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each level, its median response, and its number of readings."""
    order = np.lexsort((y, x))
    levels, first, count = np.unique(x[order], return_index=True, return_counts=True)
    return levels, (y[order][first + (count - 1) // 2] + y[order][first + count // 2]) / 2, count.astype(float)


def typical_curve(u: FloatArray, y: FloatArray, span: FloatArray) -> FloatArray:
    """The polynomial through each level's median, which no single reading can move."""
    levels, medians, count = level_medians(u, y)
    root = np.sqrt(count)
    return span @ np.linalg.lstsq(powers(levels, len(span)) @ span * root[:, None], medians * root)[0]


def signal_of(curve: FloatArray, u: FloatArray, kind: str) -> FloatArray:
    """``curve`` above its lowest: at the origin, at the lower asymptote, or else among the standards."""
    lowest = 0.0 if kind == "origin" else curve[0] if kind == "4pl" else (powers(u, len(curve)) @ curve).min()
    return curve - lowest * np.eye(len(curve))[0]


def part_basis(signal: FloatArray, u: FloatArray, kind: str) -> FloatArray:
    """A column for each part, of height one where it is largest. Shape and twist vanish at both ends."""
    if kind == "origin":
        return signal[:, None] / np.abs(Polynomial(signal)(u)).max()
    low, high = (0.0, 1.0) if kind == "4pl" else (u.min(), u.max())
    place, gain = Polynomial([-low, 1]) / (high - low), Polynomial(signal)
    top = np.abs(gain(np.linspace(low, high, 101))).max()
    # A curve that ends about where it began is all shape, so a tilt stands in for its gain.
    gain = gain / top if abs(gain(high) - gain(low)) > 0.3 * top else place
    arch = 4 * place * (1 - place)
    parts = {"offset": Polynomial([1]), "gain": gain, "shape": arch, "twist": 1.5 * 3**0.5 * arch * (2 * place - 1)}
    return np.column_stack([np.pad(parts[name].coef, (0, 4))[: len(signal)] for name in PART_NAMES[kind]])


def fit_logistic(x: FloatArray, y: FloatArray) -> tuple[float, float]:
    """A first midpoint and slope, with the slope's sign such that the response rises with the logistic."""
    from scipy import optimize

    levels, medians, _ = level_medians(x, y)
    sign = 1.0 if medians[-1] > medians[0] else -1.0

    def misses(point: FloatArray) -> FloatArray:
        design = powers(logistic(levels, point[0], sign * np.exp(point[1])), 2)
        # The faint pull toward the middle settles standards that show only one end of the curve.
        return np.concatenate([design @ np.linalg.lstsq(design, medians)[0] - medians, 1e-3 * point])

    best = min(
        (optimize.least_squares(misses, [start, 0.5], bounds=(-8, 8)) for start in (-1, 0, 1)), key=lambda fit: fit.cost
    )
    midpoint, log_slope = np.round(best.x, 3)
    return float(midpoint), float(sign * np.exp(log_slope))
