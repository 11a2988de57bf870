"""The five-parameter logistic, whose two bends may differ.

    y = baseline + height · u        u = (1 + (2^(1 / asymmetry) − 1) · (midpoint / x) ** ±hill_slope) ** −asymmetry

    asymmetry ~ LogNormal(0, 0.5)

An asymmetry of one gives the four-parameter curve of ``logistic.py``, so the prior falls back on that unless the
standards say otherwise. The constant inside keeps ``midpoint`` the value that reads halfway up, whatever the asymmetry.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.curves.family import Shape
from dyncal_pymc.model.curves.logistic import FourParameterLogistic, hill_slope_prior
from dyncal_pymc.model.curves.roots import asymmetric_logistic
from dyncal_pymc.model.lookups import Lookup, Points
from dyncal_pymc.model.parameters import Given, Parameter
from dyncal_pymc.model.scaling import Scale

# The prior sd of the asymmetry's logarithm.
ASYMMETRY_SD = 0.5
# The curve's steepness goes as the slope times the asymmetry to the power 1 at its foot, and 0.3 at its midpoint.
# Noise that grows with the signal gives the lower half more say.
FOOT_POWER = 0.75


def _asymmetry_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.LogNormal(name, 0, ASYMMETRY_SD, initval=given.start_from("asymmetry_guess"), dims=given.instrument_dim)


def _hill_slope_prior(name: str, given: Given) -> Tensor:
    """The 4pl's, sampled as the steepness of the curve's lower half."""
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
