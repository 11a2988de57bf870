"""Noise that grows with the signal, above a floor.

    variance(x)  = noise_var + (noise_growth · signal(x))²
    noise_growth ~ WideHalfNormal, from the usual scatter over the signal at its highest

The signal is the typical curve above its lowest response. So ``noise_growth`` is the relative sd of a large reading.

``prior_scale`` comes from an unweighted fit, which passes close to the few highest standards of a wide range and so
hides their noise. So the prior reaches up to what that scatter would mean in the middle of the range, on a log axis.
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Given, Parameter

# Few instruments scatter by more than this share of their signal.
MOST_GROWTH = 0.1


def _prior(name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.wide_half_normal import SoftRoot, WideHalfNormal

    low = given.data("least_growth_scale")
    high = given.data("most_growth_scale")
    return WideHalfNormal(name, low, high, start=low, default_transform=SoftRoot())


@dataclass(frozen=True)
class GrowingNoise(Component):
    noise_follows_value = True

    def parameters(self) -> list[Parameter]:
        return [Parameter("noise_growth", _prior, meaning="growth of noise with signal", is_well_measured=True)]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        top = scales.instruments[0].prior_constants.top
        at_top = scales.standardised_scale / top
        in_middle = min(at_top / np.sqrt(scales.least_signal), MOST_GROWTH)
        return {
            "least_growth_scale": scales.usual_scale * scales.calm_share / top,
            "most_growth_scale": max(at_top, in_middle),
        }

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        return so_far + (points["noise_growth"] * points.signal) ** 2
