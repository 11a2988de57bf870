"""Covariates: measured conditions, such as a temperature, that move the offset and the gain at once.

    y = baseline + Σ offset_effect · z + exp(Σ gain_effect · z) · (curve(x) − baseline) + noise

z is a covariate less its mean among the standards, so the curve is that at the mean conditions. The effects are for one
of the user's units of z. Over one sd of z,

    the gain's effect   ~ Normal(0, share)        share = 2 · prior_scale / the highest signal, or at least 5%
    the offset's effect ~ Normal(0, share · the highest signal)

``prior_scale`` is the standards' scatter around one curve, which includes whatever the covariates do to them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray, Tensor
from dyncal_pymc.errors import counted, printable
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.components.base.component import Component, Contribution, Distortion
from dyncal_pymc.model.components.base.evidence import PosteriorView
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Lookup
from dyncal_pymc.model.parameters import AuxiliaryVar, Given, Input, Parameter, Unit
from dyncal_pymc.model.record.conditions import covariate_values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# The priors allow at least this share of the signal, over one sd of a covariate.
GAIN_SHARE = 0.05
# An unknown's covariate is far outside the standards' if it lies this share of their range beyond them.
FAR_OUTSIDE = 0.5


def _prior(part: str, name: str, given: Given) -> Tensor:
    """The sampler moves a standard normal, so that the covariates' units do not matter to it."""
    import pymc as pm

    dims = [dim for dim in (given.instrument_dim, "covariate") if dim]
    return pm.Deterministic(name, given.data(f"{part}_effect_scale") * pm.Normal(f"{name}_z", dims=dims), dims=dims)


def effect_parameters(
    kind: str, dim: str, prior: Callable[[str, str, Given], Tensor], parts: tuple[str, ...]
) -> list[Parameter]:
    """Return a parameter of this kind for the offset and for the gain, as far as those are among ``parts``."""
    return [
        Parameter(
            f"{part}_{kind}",
            partial(prior, part),
            dim=dim,
            unit=unit,
            sharing="own",
            auxiliary_vars=(AuxiliaryVar(f"{part}_{kind}_z", dim),),
        )
        for part, unit in {"offset": Unit.Y, "gain": Unit.NONE}.items()
        if part in parts
    ]


def effect_share(record: StandardisedRecord) -> float:
    """Return the prior sd of an effect, as a share of the signal. The scatter may hide one, so it has a floor."""
    return max(2 * record.prior_constants.prior_scale / record.prior_constants.top, GAIN_SHARE)


def effect_of(readings: Lookup, columns: str, kind: str) -> Distortion:
    """Return what the input ``columns`` does to the readings, through the parameters of this kind."""
    offset, gain = (
        (readings[columns] * readings.get(f"{part}_{kind}", 0.0)).sum(axis=-1) for part in ("offset", "gain")
    )
    stretch = np.exp(gain)
    return Distortion(offset + (1 - stretch) * readings["baseline"], stretch)


@dataclass(frozen=True)
class Covariates(Component):
    """The columns ``names`` act on the offset and the gain, as far as those are among ``parts``."""

    names: tuple[str, ...] = field(repr=False)
    parts: tuple[str, ...]
    distorts = True
    table_name = "covariates"

    def parameters(self) -> list[Parameter]:
        return effect_parameters("effect", "covariate", _prior, self.parts)

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        offsets = []
        gains = []
        for record in scales.instruments:
            constants = record.prior_constants
            _, spreads = np.transpose(constants.covariate_scales)
            share = effect_share(record)
            offsets.append(share * constants.top * scales.units.y.spread / spreads)
            gains.append(share / spreads)
        return {"offset_effect_scale": scales.by_instrument(offsets), "gain_effect_scale": scales.by_instrument(gains)}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        baseline = Input(np.array(record.prior_constants.baseline), y_power=1, is_response=True)
        labels = pd.Index([printable(name) for name in self.names])
        return Contribution(inputs={"baseline": baseline}, coords={"covariate": labels})

    def conditions(self, record: StandardisedRecord, rows: IntArray) -> dict[str, Input]:
        centres, _ = np.transpose(record.prior_constants.covariate_scales)
        values = covariate_values(record.data, self.names, rows)
        return {"covariates": Input(values - centres, ("reading", "covariate"))}

    def distortion(self, readings: Lookup) -> Distortion:
        return effect_of(readings, "covariates", "effect")

    def _far_outside(self, record: StandardisedRecord) -> BoolArray:
        seen = covariate_values(record.data, self.names, record.standards.index)
        values = covariate_values(record.data, self.names, record.unknowns.readings.row)
        excess = np.abs(values - values.clip(seen.min(axis=0), seen.max(axis=0)))
        is_far = (excess > FAR_OUTSIDE * np.ptp(seen, axis=0)).any(axis=1)
        return np.asarray(record.unknowns.total(is_far.astype(float)) > 0)

    def flags(self, record: StandardisedRecord) -> dict[str, BoolArray]:
        return {"covariate_outside": self._far_outside(record)}

    def findings(self, record: StandardisedRecord) -> list[Finding]:
        count = int(self._far_outside(record).sum())
        if not count:
            return []
        return [
            caution(
                "covariate_outside",
                f"For {counted(count, 'unknown')}, flagged covariate_outside, a covariate is far outside the range "
                "covered by the standards. Its effect may be different there. Check its value, or calibrate in such "
                "conditions.",
            )
        ]

    def table(self, posterior: PosteriorView) -> pd.DataFrame:
        """Return a row for each covariate and part."""
        record = posterior.record
        tail = (1 - posterior.prob) / 2
        rows = []
        for place, name in enumerate(self.names):
            reference, _ = record.prior_constants.covariate_scales[place]
            for part, (unit, draws) in self._effects(posterior).items():
                rows.append([name, part, *np.quantile(draws[:, place], [0.5, tail, 1 - tail]), unit, reference])
        return pd.DataFrame(rows, columns=["covariate", "part", "estimate", "lower", "upper", "unit", "reference"])

    def _effects(self, posterior: PosteriorView) -> dict[str, tuple[str, FloatArray]]:
        """Return, for each part, the unit and the draws of its effects. On a log axis of y, an offset is a gain."""
        values = posterior.steps.values
        y = posterior.record.units.y
        if y.log:
            return {"gain": ("%", 100 * np.expm1(np.log(10) * y.spread * values["offset_effect"]))}
        effects = {}
        if "offset" in self.parts:
            effects["offset"] = ("in y", y.spread * values["offset_effect"])
        if "gain" in self.parts:
            effects["gain"] = ("%", 100 * np.expm1(values["gain_effect"]))
        return effects
