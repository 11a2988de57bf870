"""Censored standards: a non-detect among the measured readings of its level stays in the likelihood.

    y               = the limit ± censored_excess        on the side that the reading states
    censored_excess ~ HalfNormal(the highest signal)     one for each such reading

That prior is as good as flat, so summed over the excess a reading counts as the chance of lying beyond its limit.
Without these readings, the rest of the level would be only those that happened to read strong.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Lookup
from dyncal_pymc.model.parameters import Given, Input, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

EXCESS = "censored_excess"


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, given.data("top_signal"), dims="censored", initval=given.start_from("first_excess"))


@dataclass(frozen=True)
class CensoredStandards(Component):
    def parameters(self) -> list[Parameter]:
        return [
            Parameter(EXCESS, _prior, dim="censored", unit=Unit.Y, sharing="own", is_global=False, replaceable=False)
        ]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        count = sum(np.count_nonzero(censored_sides(record.standards)) for record in scales.instruments)
        y_spread = scales.units.y.spread
        return {"top_signal": scales.top * y_spread, "first_excess": np.full(count, scales.usual_scale * y_spread)}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        readings = grid.readings
        side = censored_sides(record.data.table.loc[readings.row]) * readings.is_standard
        if not side.any():
            return Contribution(has_parameters=False)
        rows = readings.row[side != 0]
        inputs = {
            "censored_side": Input(side.astype(float), ("reading",)),
            "censored_place": Input(np.maximum(np.cumsum(side != 0) - 1, 0), ("reading",), indexes="censored"),
            "censored_rows": Input(rows, ("censored",)),
        }
        return Contribution(inputs=inputs, coords={"censored": pd.Index(rows)})

    def response(self, readings: Lookup, so_far: ArrayOrTensor) -> ArrayOrTensor:
        if EXCESS not in readings:
            return so_far
        return so_far + readings["censored_side"] * readings[EXCESS][..., readings["censored_place"]]

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        is_same = np.array_equal(before.get("censored_rows", []), after.get("censored_rows", []))
        return "" if is_same else "a new standard is known only as a limit"
