"""Rounding: readings that are shown in steps as large as their noise.

    variance = the other laws' + step² / 12

So identical readings cannot pass for a perfect instrument. Where the noise is well under a step, every reading of a
level is rounded the same way. That error does not average out, so it is also a persistent error of the level, and an
unknown whose replicates are all identical counts as read once. ``record/resolution.py`` finds the step.
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import Check
from dyncal_pymc.model.components.noise_floor import decades_input, lowest_over_response
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Input
from dyncal_pymc.model.record.resolution import ROUNDED_ALIKE, scatter_by_level
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# A level is rounded alike too if more than this share of its readings repeat the last, as a bad day cannot hide.
MOSTLY_UNCHANGED = 0.6


def _rounding_variance(record: StandardisedRecord, y: FloatArray | float) -> FloatArray:
    """Standardised, for responses in the user's units. Single precision hides a change of units."""
    step = record.prior_constants.rounded_to / record.units.y.stretch(y)
    return np.asarray(step**2 / 12, dtype=np.float32).astype(float)


@dataclass(frozen=True)
class Rounding(Component):
    log_y: bool = False

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        lowest = record.standards.groupby("x").y.median().min() if self.log_y else 1.0
        inputs = {"rounding_var": Input(_rounding_variance(record, lowest), y_power=2)}
        if self.log_y:
            inputs["rounding_decades"] = decades_input(record)
        return Contribution(inputs=inputs)

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        if not self.log_y:
            return so_far + points["rounding_var"]
        return so_far + points["rounding_var"] * lowest_over_response(points, points["rounding_decades"]) ** 2

    def level_variance(self, record: StandardisedRecord) -> FloatArray | float:
        step = record.prior_constants.rounded_to
        if not step:
            return 0.0
        y = record.standards.y.to_numpy()
        levels = scatter_by_level(record.x, y)
        alike = (levels.readings > 1) & ((levels.sd < ROUNDED_ALIKE * step) | (levels.unchanged > MOSTLY_UNCHANGED))
        return (alike * _rounding_variance(record, levels.mean))[levels.of_reading]

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        """Other models are warned of coarse rounding."""
        return {"rounding": lambda evidence: []}
