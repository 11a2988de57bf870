"""Noise that grows with the signal, above a floor.

    variance(x)  = noise_var + (noise_growth · signal(x))²
    noise_growth ~ HalfNormal(prior_scale / the signal at its highest)

The signal is the typical curve above its lowest response. So ``noise_growth`` is the relative sd of a large reading.
"""

from dataclasses import dataclass

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Given, Parameter


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, given.data("growth_scale"))


@dataclass(frozen=True)
class GrowingNoise(Component):
    noise_follows_value = True

    def parameters(self) -> list[Parameter]:
        return [Parameter("noise_growth", _prior)]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        top = scales.instruments[0].prior_constants.top
        return {"growth_scale": scales.standardised_scale / top}

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        return so_far + (points["noise_growth"] * points.signal) ** 2
