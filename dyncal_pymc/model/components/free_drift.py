"""Free drift: the curve's offset, gain and shape each take a random walk, at a rate of their own.

    part[t]  = part[t-1] + N(0, elapsed · drift_sd²)
    drift_sd ~ HalfNormal(part_scale)        one for each part

It takes the place of the paper's walk, whose drift has one fixed shape and cannot exceed the noise.
"""

from dataclasses import dataclass, field

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.state_blocks import WalkingStates
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, given.data("part_scale"), dims="part")


def _rate(steps: Steps) -> ArrayOrTensor:
    return steps["drift_sd"] ** 2


@dataclass(frozen=True)
class FreeDrift(Component):
    """Before the first run each part has the variance ``initial_var``, about the paper's first curve."""

    initial_var: float = field(repr=False)

    def parameters(self) -> list[Parameter]:
        return [Parameter("drift_sd", _prior, dim="part", unit=Unit.Y, source="drift")]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        parts = record.prior_constants.parts
        first_curve = record.series.walk.basis @ record.series.walk.start
        start = np.linalg.lstsq(parts, first_curve)[0]
        start_var = np.full(len(start), self.initial_var)
        curve = WalkingStates(name="curve", is_curve=True, basis=parts, start=start, start_var=start_var, rate=_rate)
        return Contribution(states=[curve])
