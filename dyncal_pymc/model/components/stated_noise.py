"""Noise that the user states, in a column ``y_sd``.

    variance = y_sd² where it is given, and else what the other components say

It has no parameters and no switch. It comes after every other law of noise, so that it has the last word.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dyncal_pymc.arrays import ArrayOrTensor
from dyncal_pymc.findings import Finding, misfit
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import FALSE_ALARM, Check, Evidence
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Input
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.statespace.residual_tests import scatter_ratio


@dataclass(frozen=True)
class StatedNoise(Component):
    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        stated_var = grid.readings.stated_var
        if not stated_var.any():
            return Contribution()
        return Contribution(inputs={"stated_var": Input(stated_var, ("reading",), y_power=2)})

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        if points.stated_var is None:
            return so_far
        is_unstated = points.stated_var <= 0
        return points.stated_var + is_unstated * so_far

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        return {"stated sds": _too_small}


def _too_small(evidence: Evidence) -> list[Finding]:
    stated = evidence.stated_var[evidence.outliers.kept] > 0
    ratio, freedom = scatter_ratio(evidence.outliers.rest, evidence.curve_rows, stated)
    if not (ratio > 1.5 and special.chdtrc(freedom, ratio * freedom) < FALSE_ALARM):
        return []
    return [
        misfit(
            "stated_noise",
            f"The stated sds are too small: the standards scatter at least {np.sqrt(ratio):.1f} times as much, so the "
            "intervals are too narrow. Correct the column y_sd, or leave it out and let the fit estimate the noise.",
        )
    ]
