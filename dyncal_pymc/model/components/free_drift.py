"""Free drift: the curve's offset, gain and shape each take a random walk, at a rate of their own.

    part[t]  = part[t-1] + N(0, elapsed · drift_sd²)
    drift_sd ~ WideHalfNormal        one for each part, with the range in ``base/prior_scales.py``

It takes the place of the paper's walk, whose drift has one fixed shape and cannot exceed the noise.
"""

from dataclasses import dataclass, field

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.fading_priors import SIZE, fading_ranges, walk_prior
from dyncal_pymc.model.components.base.prior_scales import PriorScales, part_prior, part_ranges
from dyncal_pymc.model.components.base.state_blocks import WalkingStates
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Input, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid


def _rate(steps: Steps) -> ArrayOrTensor:
    rate = steps.part_sd("drift_sd") ** 2
    if "curve_movable" not in steps:
        return rate
    # Only one part drifts.
    return rate[..., 0, None, :] * steps["curve_movable"]


@dataclass(frozen=True)
class FreeDrift(Component):
    """Before the first run each part has the variance ``initial_var``, about the paper's first curve.

    If it ``fades``, the prior is that of ``base/fading_priors.py``.
    """

    initial_var: float = field(repr=False)
    fades: bool = False

    def parameters(self) -> list[Parameter]:
        prior = walk_prior if self.fades else part_prior
        auxiliary_vars = (SIZE,) if self.fades else ()
        return [
            Parameter(
                "drift_sd",
                prior,
                meaning="size of the drift",
                dim="part",
                unit=Unit.Y,
                source="drift",
                auxiliary_vars=auxiliary_vars,
            )
        ]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        return fading_ranges(scales) if self.fades else part_ranges(scales)

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        parts = record.prior_constants.parts
        first_curve = record.series.walk.basis @ record.series.walk.start
        start = np.linalg.lstsq(parts, first_curve)[0]
        start_var = np.full(len(start), self.initial_var)
        movable = np.isin(record.curve.part_names, record.drifting_parts).astype(float)
        curve = WalkingStates(
            name="curve", is_curve=True, basis=parts, start=start, start_var=start_var, is_held=movable == 0, rate=_rate
        )
        return Contribution([curve], {} if movable.all() else {"curve_movable": Input(movable, ("curve",))})
