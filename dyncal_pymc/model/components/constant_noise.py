"""The paper's noise: normal, with one variance for every reading.

    y = curve(x) + N(0, noise_var)

In the paper ``noise_var`` is uniform up to a bound αE, and that prior is in ``calibration_model.py``. A model whose
drift is not tied to the noise needs no bound, and its noise has a half-normal sd. Other laws of noise add to this
variance or replace it.
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.components.base.evidence import Check, Evidence
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Given, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord

# Laboratories choose low standards that they can tell apart. The noise is seldom over this share of the gap.
FLOOR_SHARE = 0.05


def _square_of_half_normal(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.Gamma(name, 0.5, 0.5 / given.data("prior_scale") ** 2)


def _square_of_wide_half_normal(name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.wide_half_normal import SoftRoot, WideHalfNormal

    low = given.data("least_noise_scale")
    high = given.data("most_noise_scale")
    return WideHalfNormal(name, low, high, 2, start=given.data("first_noise_sd"), default_transform=SoftRoot())


@dataclass(frozen=True)
class ConstantNoise(Component):
    """``bounded`` gives the variance the paper's uniform prior.

    ``is_floor`` says that this is the floor of a noise that grows. It may then be as far below the standards' usual
    scatter as the least signal is below the greatest.
    """

    bounded: bool = True
    is_floor: bool = False

    def parameters(self) -> list[Parameter]:
        unbounded = _square_of_wide_half_normal if self.is_floor else _square_of_half_normal
        prior = None if self.bounded else unbounded
        return [Parameter("noise_var", prior, meaning="size of the noise", unit=Unit.Y_SQUARED, is_well_measured=True)]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        pooled = scales.standardised_scale
        least = scales.usual_scale * scales.least_signal
        lowest_gap = scales.least_signal * scales.top
        most = np.clip(FLOOR_SHARE * lowest_gap, least, pooled)
        y_spread = scales.units.y.spread
        return {
            "least_noise_scale": least * scales.calm_share * y_spread,
            "most_noise_scale": most * y_spread,
            # A chain that began with noise enough to cover a bad day would set that day's readings aside.
            "first_noise_sd": min(scales.usual_scale * scales.calm_share, most) * y_spread,
        }

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        return so_far + points["noise_var"]

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        # Among other instruments, the bound is on the typical one alone.
        if not self.bounded or record.among_others:
            return {}
        return {"noise bound": _presses_on_bound}


def _presses_on_bound(evidence: Evidence) -> list[Finding]:
    if "noise_var" in evidence.own_priors or evidence.stated_var.all():
        return []
    record = evidence.record
    share = (evidence.draws["noise_var"] > 0.9 * record.max_noise_var).mean()
    if share <= 0.3:
        return []
    bound = record.max_noise_var * record.units.y.spread**2
    return [
        misfit(
            "noise_bound",
            f"The noise variance is at the upper limit of its prior, so the intervals are too narrow. {share:.0%} of "
            f"draws are above 0.9 times max_noise_var = {bound:.3g}. Raise max_noise_var (--max-noise-var).",
        )
    ]
