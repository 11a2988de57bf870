"""Shared drift: several instruments have one random walk in common, as when they stand in the same room.

    curve of an instrument = its own drifting curve + shared[t] · its response across the standards
    shared[t]              = shared[t-1] + N(0, elapsed · shared_sd²)        for each of offset, gain and shape
    shared_sd              ~ HalfNormal(shared_scale)

The shared states are shares of each instrument's response, so they are the same error in x for all, whatever the
instruments' units.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.base.state_blocks import WalkingStates
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Parameter
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.model.scaling import standardised_x
from dyncal_pymc.polynomials import powers


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, given.data("shared_scale"), dims="part")


def _rate(steps: Steps) -> ArrayOrTensor:
    return steps["shared_sd"] ** 2


@dataclass(frozen=True)
class SharedDrift(Component):
    """``levels`` are the values of all the instruments' standards, in the user's units."""

    levels: tuple[float, ...] = field(repr=False)

    def parameters(self) -> list[Parameter]:
        return [Parameter("shared_sd", _prior, dim="part", sharing="common", source="drift", replaceable=False)]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        shares = []
        for record in scales.instruments:
            height = np.abs(powers(record.series.x, record.curve.terms) @ self._basis(record)).max()
            shares.append(record.prior_constants.prior_scale / height)
        return {"shared_scale": max(shares) * scales.part_shares}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        return Contribution(
            states=[WalkingStates(name="shared", scope="shared", basis=self._basis(record), rate=_rate)]
        )

    def _basis(self, record: StandardisedRecord) -> FloatArray:
        """Return the curve's parts, each as high as this instrument's response rises across all the levels."""
        curve = record.curve
        u = standardised_x(self.levels, record.units.x)
        across = np.linspace(*curve.argument_range(u), 101)
        response = Polynomial(record.signal)(across)
        lowest = 0.0 if curve.through_origin else response[0]
        rise = response - lowest

        from_lowest = np.array(record.signal)
        from_lowest[0] -= lowest
        # The gain has the response's sign already. The other parts must take it, to mean the same for a falling curve.
        signs = [1.0 if part == "gain" else np.sign(rise[-1]) for part in curve.part_names]
        parts = curve.part_basis(from_lowest, u)
        if record.drifting_parts == ("gain",):
            parts = record.prior_constants.parts
        return (parts * np.abs(rise).max() * signs)[:, np.isin(curve.part_names, record.drifting_parts)]
