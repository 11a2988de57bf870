"""A covariate's effect may curve, as that of humidity does on a particle counter.

    bend of a part = Σ coefficient · Legendre polynomial of the covariate        of degrees 2, 3 and 4
    coefficient    = 0.04 · scale · sinh(1.5 z)        z ~ N(0, 1)

It acts as the straight effect in ``covariates.py`` does, and ``scale`` is that one's prior sd. Two coefficients in
three are under a tenth of the scale, and a few are half of it. So an effect stays straight unless the standards bend
it. The polynomials span the standards' range, are zero at their mean, and level off a little way outside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from dyncal_pymc.arrays import FloatArray, IntArray, Tensor
from dyncal_pymc.errors import printable
from dyncal_pymc.model.components.base.component import Component, Contribution, Distortion
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.covariates import effect_of, effect_parameters, effect_share
from dyncal_pymc.model.lookups import Lookup
from dyncal_pymc.model.parameters import Given, Input, Parameter
from dyncal_pymc.model.record.conditions import covariate_values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

DEGREES = (2, 3, 4)
USUAL_SHARE = 0.04
# How far the polynomials go on, in half-ranges from the middle of the standards' range.
REACH = 1.25


def _prior(part: str, name: str, given: Given) -> Tensor:
    import pymc as pm

    dims = [dim for dim in (given.instrument_dim, "bend") if dim]
    size = np.sinh(1.5 * pm.Normal(f"{name}_z", dims=dims))
    return pm.Deterministic(name, given.data(f"{part}_bend_scale") * size, dims=dims)


def _polynomials(values: FloatArray, ranges: Sequence[tuple[float, float]]) -> FloatArray:
    """Return a column for each covariate and degree."""
    low, high = np.transpose(ranges)
    places = np.clip((2 * values - low - high) / (high - low), -REACH, REACH)
    return np.asarray(
        legendre.legvander(places, max(DEGREES))[..., DEGREES].reshape(len(values), len(low) * len(DEGREES))
    )


@dataclass(frozen=True)
class CovariateBends(Component):
    """The fields are those of ``Covariates``."""

    names: tuple[str, ...] = field(repr=False)
    parts: tuple[str, ...]
    distorts = True

    def parameters(self) -> list[Parameter]:
        return effect_parameters("bend", "bend", _prior, self.parts)

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        each = np.full(len(self.names) * len(DEGREES), USUAL_SHARE)
        gains = [each * effect_share(record) for record in scales.instruments]
        tops = [record.prior_constants.top * scales.units.y.spread for record in scales.instruments]
        offsets = [gain * top for gain, top in zip(gains, tops, strict=True)]
        return {"offset_bend_scale": scales.by_instrument(offsets), "gain_bend_scale": scales.by_instrument(gains)}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        labels = pd.Index([f"{printable(name)} {degree}" for name in self.names for degree in DEGREES])
        return Contribution(coords={"bend": labels}, has_parameters=bool(record.prior_constants.covariate_ranges))

    def conditions(self, record: StandardisedRecord, rows: IntArray) -> dict[str, Input]:
        constants = record.prior_constants
        bends = np.zeros((len(rows), len(self.names) * len(DEGREES)))
        if constants.covariate_ranges:
            values = covariate_values(record.data, self.names, rows)
            centres = np.transpose(constants.covariate_scales)[:1]
            bends = _polynomials(values, constants.covariate_ranges) - _polynomials(centres, constants.covariate_ranges)
        return {"bends": Input(bends, ("reading", "bend"))}

    def distortion(self, readings: Lookup) -> Distortion:
        bend = effect_of(readings, "bends", "bend")
        if "gain_bend" not in readings:
            return bend
        # An effect that may be severalfold carries the noise with it.
        return bend._replace(spread=bend.stretch * effect_of(readings, "covariates", "effect").stretch)
