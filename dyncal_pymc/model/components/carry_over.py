"""Carry-over: a share of each response is left from the reading before, as in a cell that is slow to flush.

    y          = (1 − carry_over) · curve(x) + carry_over · the response before + noise
    carry_over ~ Beta(0.5, 10)

The response before holds its own carry-over, so the memory of a sample dies away geometrically. That response was
observed, whether it was a standard's or an unknown's, and so the system stays linear.

Where it is not known (``record/conditions.py``) nothing is corrected. A standard then has the extra noise that
any earlier sample could have caused, and an unknown is flagged.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, IntArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Distortion
from dyncal_pymc.model.components.base.evidence import Check, no_check
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Lookup, Points
from dyncal_pymc.model.parameters import Given, Input, Parameter
from dyncal_pymc.model.record.conditions import previous_responses
from dyncal_pymc.model.record.standardised_record import StandardisedRecord

# A chain that began with too much would take sound readings for outliers.
START = 0.005


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.Beta(name, 0.5, 10, dims=given.instrument_dim, initval=given.start_from("first_carry_over"))


@dataclass(frozen=True)
class CarryOver(Component):
    distorts = True

    def parameters(self) -> list[Parameter]:
        return [Parameter("carry_over", _prior, sharing="own")]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        return {"first_carry_over": scales.by_instrument([np.array(START) for _ in scales.instruments])}

    def conditions(self, record: StandardisedRecord, rows: IntArray) -> dict[str, Input]:
        scale = record.units.y
        previous = scale.inward(previous_responses(record.data)[rows].to_numpy())
        own = scale.inward(record.data.table.y[rows].to_numpy())
        is_known = ~np.isnan(previous)
        # The standards' responses have a mean of about zero and a variance of about one.
        mean_square_step = 1 + own.clip(-3, 3) ** 2
        return {
            "has_previous": Input(is_known.astype(float), ("reading",)),
            "previous": Input(np.nan_to_num(previous), ("reading",), y_power=1, is_response=True),
            "unknown_step_var": Input(~is_known * mean_square_step, ("reading",), y_power=2),
        }

    def distortion(self, readings: Lookup) -> Distortion:
        share = readings["carry_over"] * readings["has_previous"]
        return Distortion(share * readings["previous"], 1 - share)

    def extra_noise(self, readings: Points, variance: ArrayOrTensor) -> ArrayOrTensor | None:
        return readings["carry_over"] ** 2 * readings["unknown_step_var"]

    def flags(self, record: StandardisedRecord) -> dict[str, BoolArray]:
        unknowns = record.unknowns
        return {"no_previous_reading": unknowns.total(1 - unknowns.conditions["has_previous"]) > 0}

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        return {"carry-over": no_check}

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        is_same = np.array_equal(before["previous"], after["previous"])
        return "" if is_same else "the new rows change what was read before an earlier standard"
