"""The four-parameter logistic of immunoassays.

    y = baseline + height · u        u = 1 / (1 + (midpoint / x) ** ±hill_slope)

The baseline and the height drift, as a line in u. The midpoint and the Hill slope are the same at all times, and are
sampled. The sign is fixed by the standards, so that the response rises with u.

    midpoint   ~ LogNormal, about the middle of the standards, with twice their spread
    hill_slope ~ LogNormal(0, 1)
"""

from collections.abc import Sequence

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.curves.family import CurveFamily, Shape
from dyncal_pymc.model.curves.level_medians import level_medians
from dyncal_pymc.model.curves.roots import Landmarks, logistic
from dyncal_pymc.model.lookups import Lookup, Points
from dyncal_pymc.model.parameters import Given, Input, Parameter, Unit
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.polynomials import powers

# The prior sd of the standardised midpoint.
MIDPOINT_SD = 2


def _midpoint_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    centre = np.log(10) * given.data("x_centre")
    spread = MIDPOINT_SD * np.log(10) * given.data("x_spread")
    return pm.LogNormal(name, centre, spread, initval=given.data("logistic_guess")[0], dims=given.instrument_dim)


def _hill_slope_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.LogNormal(name, 0, 1, initval=given.data("logistic_guess")[1], dims=given.instrument_dim)


def _midpoint_and_slope(shape: Shape) -> tuple[float, float]:
    assert shape is not None
    return shape


def _steepness(shape: Shape, x_scale: Scale) -> float:
    """The standardised slope of a logistic whose Hill slope is one."""
    _, slope = _midpoint_and_slope(shape)
    return float(np.sign(slope) * np.float32(np.log(10) * x_scale.spread))


def _slope(given: Lookup) -> ArrayOrTensor:
    return given["hill_slope"] * given["steepness"]


class FourParameterLogistic(CurveFamily):
    name = "4pl"
    terms = 2
    levels_needed = 4
    part_names = ("offset", "gain")
    needs_log_x = True
    flat_flag = "near_asymptote"

    @property
    def term_names(self) -> list[str]:
        return ["baseline", "height"]

    def argument_scale(self, x_scale: Scale) -> Scale:
        return Scale()

    def argument_range(self, u: FloatArray) -> tuple[float, float]:
        return 0.0, 1.0

    def lowest(self, coefficients: FloatArray, u: FloatArray) -> float:
        return float(coefficients[0])

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("midpoint", _midpoint_prior, unit=Unit.X, sharing="own"),
            Parameter("hill_slope", _hill_slope_prior, sharing="own"),
        ]

    def first_shape(self, x: FloatArray, y: FloatArray) -> Shape:
        """Least squares through the levels' medians."""
        from scipy import optimize

        levels, medians, _ = level_medians(x, y)
        sign = 1.0 if medians[-1] > medians[0] else -1.0

        def misses(point: FloatArray) -> FloatArray:
            design = powers(logistic(levels, point[0], sign * np.exp(point[1])), 2)
            fitted = design @ np.linalg.lstsq(design, medians)[0]
            # The faint pull toward the middle settles standards that show only one end of the curve.
            return np.concatenate([fitted - medians, 1e-3 * point])

        fits = [optimize.least_squares(misses, [start, 0.5], bounds=(-8, 8)) for start in (-1, 0, 1)]
        best = min(fits, key=lambda fit: fit.cost)
        midpoint, log_slope = np.round(best.x, 3)
        return float(midpoint), float(sign * np.exp(log_slope))

    def first_values(self, shape: Shape, x_scale: Scale) -> dict[str, float]:
        midpoint, slope = _midpoint_and_slope(shape)
        return {"midpoint": midpoint, "hill_slope": slope / _steepness(shape, x_scale)}

    def first_argument(self, x: FloatArray, shape: Shape) -> FloatArray:
        return logistic(x, *_midpoint_and_slope(shape))

    def argument_slope(self, u: FloatArray, shape: Shape) -> FloatArray:
        _, slope = _midpoint_and_slope(shape)
        return slope * u * (1 - u)

    def argument_direction(self, shape: Shape) -> float:
        _, slope = _midpoint_and_slope(shape)
        return float(np.sign(slope))

    def inputs(self, shape: Shape, x_scale: Scale) -> dict[str, Input]:
        return {"steepness": Input(np.array(_steepness(shape, x_scale)))}

    def prior_inputs(self, guesses: Sequence[dict[str, float]], x_scale: Scale) -> dict[str, FloatArray]:
        midpoints = [x_scale.outward(guess["midpoint"]) for guess in guesses]
        hill_slopes = [guess["hill_slope"] for guess in guesses]
        by_instrument = np.array([midpoints, hill_slopes])
        return {"logistic_guess": by_instrument if len(guesses) > 1 else by_instrument[:, 0]}

    def argument(self, x: ArrayOrTensor, given: Lookup) -> ArrayOrTensor:
        return logistic(x, given["midpoint"], _slope(given))

    def shape_rows(self, points: Points) -> FloatArray:
        u = points.argument
        height = points["signal"][:, 1]
        rise = height * _slope(points) * u * (1 - u)
        return np.column_stack([MIDPOINT_SD * rise, rise * (points.x - points["midpoint"])])

    def whole_curves(self, coefficients: FloatArray, given: Lookup) -> FloatArray:
        # The spare fifth entry is what tells a logistic from a cubic.
        spare = np.zeros(coefficients.shape[:-1])
        shape = np.stack(np.broadcast_arrays(given["midpoint"], _slope(given), spare), axis=-1)
        return np.concatenate([coefficients, shape], axis=-1)

    def linearise(self, curves: FloatArray, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        baseline, height, midpoint, slope, _ = curves.T[..., None]
        u = logistic(x, midpoint, slope)
        rise = height * u * (1 - u)
        rows = np.stack([np.ones_like(u), u, -slope * rise, (x - midpoint) * rise, np.zeros_like(u)], axis=-1)
        return baseline + height * u, rows

    def closest_points(self, marks: Landmarks, rows: np.ndarray, offsets: FloatArray) -> FloatArray:
        # It has no turning points, and comes closest far out on either side.
        return np.tile(offsets, (len(rows), 1))
