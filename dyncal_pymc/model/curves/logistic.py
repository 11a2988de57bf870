"""The logistics of immunoassays: with four parameters, or with five so that the two bends may differ.

    y = baseline + height · u        u = 1 / (1 + (midpoint / x) ** ±hill_slope)

The baseline and the height drift, as a line in u. The midpoint and the Hill slope are sampled, and are the same at all
times unless ``components/run_shapes.py`` lets runs differ. The sign is fixed by the standards, so that the response
rises with u.

    midpoint   ~ LogNormal, about the middle of the standards, with twice their spread
    hill_slope ~ LogNormal(0, 1)

With five parameters,

    u         = (1 + (2^(1 / asymmetry) − 1) · (midpoint / x) ** ±hill_slope) ** −asymmetry
    asymmetry ~ LogNormal(0, 0.5)

An asymmetry of one gives the four-parameter curve, so the prior falls back on that unless the
standards say otherwise. The constant inside keeps ``midpoint`` the value that reads halfway up, whatever the asymmetry.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.curves.family import CurveFamily, Shape, level_medians
from dyncal_pymc.model.curves.gradients import linearise
from dyncal_pymc.model.curves.roots import Landmarks, asymmetric_logistic, logistic
from dyncal_pymc.model.lookups import SAME_SHAPE, Lookup, Points, ShapeChange
from dyncal_pymc.model.parameters import Given, Input, Parameter, Unit
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.polynomials import powers

# The prior sd of the standardised midpoint.
MIDPOINT_SD = 2
# Ends the name of the variable that stands for a shape parameter in the sampler.
AS_SAMPLED = "_as_sampled"
# In a first estimate, an asymmetry of e costs as much as missing a level by this share of the responses' sd.
PULL_TO_SYMMETRY = 0.05
# A share that rounds to zero must not be divided by.
LEAST_SHARE = 1e-9


def _mean_change(name: str, given: Given) -> ArrayOrTensor:
    """Return the log of a shape parameter over its typical value, as a mean over the runs that show their shape."""
    if not given.has_auxiliary(f"{name}_score_contrasts") or given.instrument_dim is not None:
        return 0.0
    is_shown = given.array("shows_shape")
    scores = given[f"{name}_score"][given.array("calibration")]
    return given[f"{name}_sd"] * (is_shown * scores).sum() / is_shown.sum()


def _shape_prior(
    name: str, given: Given, centre: ArrayOrTensor, spread: ArrayOrTensor, start: Tensor, shift: ArrayOrTensor
) -> Tensor:
    """LogNormal(centre, spread), sampled in the form that the standards fix best: with a ``shift`` of its logarithm.

    The prior is the same, and the sampler is spared a narrow ridge.
    """
    import pymc as pm

    if isinstance(shift, float) or given.instrument_dim is not None:
        return pm.LogNormal(name, centre, spread, initval=start, dims=given.instrument_dim)
    sampled = pm.LogNormal(f"{name}{AS_SAMPLED}", centre + shift, spread, initval=start)
    return pm.Deterministic(name, sampled * np.exp(-shift))


def _midpoint_prior(name: str, given: Given) -> Tensor:
    centre = np.log(10) * given.data("x_centre")
    unit = np.log(10) * given.data("x_spread")
    shift = _mean_change(name, given)
    if not isinstance(shift, float):
        # A run's change is in the user's x, and the model's own may be standardised.
        shift = shift * unit / abs(given.array("steepness"))
    return _shape_prior(name, given, centre, MIDPOINT_SD * unit, given.data("logistic_guess")[0], shift)


def hill_slope_prior(name: str, given: Given, shift: ArrayOrTensor = 0.0) -> Tensor:
    return _shape_prior(name, given, 0.0, 1.0, given.data("logistic_guess")[1], shift + _mean_change(name, given))


def _midpoint_and_slope(shape: Shape) -> tuple[float, float]:
    assert shape is not None
    return shape[0], shape[1]


def _steepness(shape: Shape, x_scale: Scale) -> float:
    """Return the standardised slope of a logistic whose Hill slope is one."""
    _, slope = _midpoint_and_slope(shape)
    return float(np.sign(slope) * np.float32(np.log(10) * x_scale.spread))


def _standardised_shape(given: Lookup, change: ShapeChange) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    """Return the midpoint and the signed slope on the standardised axis."""
    midpoint = given["midpoint"]
    slope = given["hill_slope"] * given["steepness"]
    if change is SAME_SHAPE:
        return midpoint, slope
    return midpoint + change.log_midpoint / abs(given["steepness"]), slope * np.exp(change.log_slope)


class FourParameterLogistic(CurveFamily):
    name = "4pl"
    terms = 2
    levels_needed = 4
    part_names = ("offset", "gain")
    next_curve: ClassVar[str | None] = "5pl"
    needs_log_x = True
    levels_off = True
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
            Parameter(
                "midpoint", _midpoint_prior, unit=Unit.X, sharing="own", auxiliary_vars=(f"midpoint{AS_SAMPLED}",)
            ),
            Parameter("hill_slope", hill_slope_prior, sharing="own", auxiliary_vars=(f"hill_slope{AS_SAMPLED}",)),
        ]

    def share(self, x: ArrayOrTensor, midpoint: ArrayOrTensor, slope: ArrayOrTensor, *rest: ArrayOrTensor) -> Tensor:
        """u for a standardised shape."""
        return logistic(x, midpoint, slope)

    def other_entries(self, given: Lookup) -> tuple[ArrayOrTensor, ...]:
        """Return what a standardised shape has after its midpoint and slope."""
        return ()

    def first_shape(self, x: FloatArray, y: FloatArray) -> Shape:
        """Least squares through the levels' medians."""
        from scipy import optimize

        levels, medians, _ = level_medians(x, y)
        sign = 1.0 if medians[-1] > medians[0] else -1.0

        def misses(point: FloatArray) -> FloatArray:
            design = powers(self.share(levels, point[0], sign * np.exp(point[1]), *point[2:]), 2)
            fitted = design @ np.linalg.lstsq(design, medians)[0]
            # The faint pull toward the middle settles standards that show only one end of the curve.
            return np.concatenate([fitted - medians, pull * point])

        others = len(self.parameters()) - 2
        pull = np.array([1e-3, 1e-3] + [PULL_TO_SYMMETRY] * others)
        bound = np.array([8, 8] + [3] * others)
        starts = [[midpoint, 0.5] + [0.0] * others for midpoint in (-1, 0, 1)]
        fits = [optimize.least_squares(misses, start, bounds=(-bound, bound)) for start in starts]
        best = min(fits, key=lambda fit: fit.cost)
        midpoint, log_slope, *rest = np.round(best.x, 3).tolist()
        return midpoint, float(sign * np.exp(log_slope)), *rest

    def first_values(self, shape: Shape, x_scale: Scale) -> dict[str, float]:
        midpoint, slope = _midpoint_and_slope(shape)
        return {"midpoint": midpoint, "hill_slope": slope / _steepness(shape, x_scale)}

    def first_argument(self, x: FloatArray, shape: Shape) -> FloatArray:
        assert shape is not None
        return self.share(x, *shape)

    def argument_slope(self, u: FloatArray, shape: Shape) -> FloatArray:
        assert shape is not None
        _, slope, *log_asymmetry = shape
        asymmetry = np.exp(sum(log_asymmetry))
        return slope * asymmetry * u * (1 - u ** (1 / asymmetry))

    def argument_direction(self, shape: Shape) -> float:
        _, slope = _midpoint_and_slope(shape)
        return float(np.sign(slope))

    def inputs(self, shape: Shape, x_scale: Scale, strongest: float) -> dict[str, Input]:
        share = float(np.float32(self.first_argument(np.array(strongest), shape)))
        values = {"steepness": _steepness(shape, x_scale), "strongest": strongest, "strongest_share": share}
        return {name: Input(np.array(value)) for name, value in values.items()}

    def prior_inputs(self, guesses: Sequence[dict[str, float]], x_scale: Scale) -> dict[str, FloatArray]:
        midpoints = [x_scale.outward(guess["midpoint"]) for guess in guesses]
        hill_slopes = [guess["hill_slope"] for guess in guesses]
        by_instrument = np.array([midpoints, hill_slopes])
        return {"logistic_guess": by_instrument if len(guesses) > 1 else by_instrument[:, 0]}

    def argument(self, x: ArrayOrTensor, given: Lookup, change: ShapeChange) -> ArrayOrTensor:
        return self.share(x, *_standardised_shape(given, change), *self.other_entries(given))

    def signal_argument(self, x: ArrayOrTensor, given: Lookup) -> ArrayOrTensor:
        """u, scaled to agree with the first estimate at the strongest standard.

        The signal has the first estimate's height. Unscaled, it would shrink whenever the midpoint rose.
        """
        u = self.argument(x, given, SAME_SHAPE)
        return u * given["strongest_share"] / (self.argument(given["strongest"], given, SAME_SHAPE) + LEAST_SHARE)

    def typical_gradient(self, points: Points) -> FloatArray:
        """Return the gradient of the typical curve's height at each point, in the entries of the whole curve."""
        typical = self.whole_curves(points["signal"], points, SAME_SHAPE)
        _, [rows] = linearise(typical, points.x[None])
        return rows

    def shape_rows(self, points: Points) -> FloatArray:
        _, _, by_midpoint, by_slope, _ = self.typical_gradient(points).T
        _, slope = _standardised_shape(points, SAME_SHAPE)
        return np.column_stack([-MIDPOINT_SD * by_midpoint, slope * by_slope])

    def whole_curves(self, coefficients: FloatArray, given: Lookup, change: ShapeChange) -> FloatArray:
        # A symmetric logistic has a fifth entry too, which is what tells it from a cubic.
        log_asymmetry = sum(self.other_entries(given), np.zeros(coefficients.shape[:-1]))
        shape = np.stack(np.broadcast_arrays(*_standardised_shape(given, change), log_asymmetry), axis=-1)
        return np.concatenate([coefficients, shape], axis=-1)

    def shape_values(self, curves: FloatArray, x_scale: Scale) -> dict[str, FloatArray]:
        hill_slope = np.abs(curves[..., 3]) / (np.log(10) * x_scale.spread)
        return {"midpoint": x_scale.outward(curves[..., 2]), "hill_slope": hill_slope}

    def closest_points(self, marks: Landmarks, rows: np.ndarray, offsets: FloatArray) -> FloatArray:
        # It has no turning points, and comes closest far out on either side.
        return np.tile(offsets, (len(rows), 1))


# The prior sd of the asymmetry's logarithm.
ASYMMETRY_SD = 0.5
# The curve's steepness goes as the slope times the asymmetry to the power 1 at its foot, and 0.3 at its midpoint.
# Noise that grows with the signal gives the lower half more say.
FOOT_POWER = 0.75


def _asymmetry_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.LogNormal(name, 0, ASYMMETRY_SD, initval=given.start_from("asymmetry_guess"), dims=given.instrument_dim)


def _hill_slope_prior(name: str, given: Given) -> Tensor:
    """Return the 4pl's, sampled as the steepness of the curve's lower half."""
    return hill_slope_prior(name, given, shift=FOOT_POWER * np.log(given["asymmetry"]))


class FiveParameterLogistic(FourParameterLogistic):
    name = "5pl"
    levels_needed = 5
    next_curve = None

    def parameters(self) -> list[Parameter]:
        midpoint, slope = super().parameters()
        slope = replace(slope, prior=_hill_slope_prior)
        return [midpoint, slope, Parameter("asymmetry", _asymmetry_prior, sharing="own")]

    def first_values(self, shape: Shape, x_scale: Scale) -> dict[str, float]:
        assert shape is not None
        return super().first_values(shape, x_scale) | {"asymmetry": float(np.exp(shape[2]))}

    def prior_inputs(self, guesses: Sequence[dict[str, float]], x_scale: Scale) -> dict[str, FloatArray]:
        asymmetries = np.array([guess["asymmetry"] for guess in guesses])
        return super().prior_inputs(guesses, x_scale) | {"asymmetry_guess": asymmetries.squeeze()}

    def share(self, x: ArrayOrTensor, midpoint: ArrayOrTensor, slope: ArrayOrTensor, *rest: ArrayOrTensor) -> Tensor:
        return asymmetric_logistic(x, midpoint, slope, *rest)

    def other_entries(self, given: Lookup) -> tuple[ArrayOrTensor, ...]:
        return (np.log(given["asymmetry"]),)

    def shape_rows(self, points: Points) -> FloatArray:
        by_asymmetry = ASYMMETRY_SD * self.typical_gradient(points)[:, 4]
        return np.column_stack([super().shape_rows(points), by_asymmetry])

    def shape_values(self, curves: FloatArray, x_scale: Scale) -> dict[str, FloatArray]:
        return super().shape_values(curves, x_scale) | {"asymmetry": np.exp(curves[..., 4])}
