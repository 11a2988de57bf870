"""On a log axis of y: noise that grows toward the low end.

    variance(x) = the other laws' + (noise_floor · lowest response / response(x))²
    noise_floor ~ HalfNormal(3 · prior_scale)

Constant noise in log y is noise in proportion to the response. A real instrument also has a floor, such as that of its
baseline, which is a large share of a small response. ``noise_floor`` is its sd in log₁₀ y at the lowest standard.
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import Given, Input, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# Far below the standards the curve says nothing of the response, so the share grows by no more decades than this.
MOST_DECADES = 2.0


def decades_input(record: StandardisedRecord) -> Input:
    """Return the decades of response in one unit of the model's y."""
    return Input(np.array(float(record.units.y.spread)), y_power=-1)


def lowest_over_response(points: Points, decades: ArrayOrTensor) -> ArrayOrTensor:
    """Return the lowest standard's response over the response at each point."""
    below_lowest = -points.signal * decades
    too_far = below_lowest > MOST_DECADES
    return np.exp(np.log(10) * (below_lowest - too_far * (below_lowest - MOST_DECADES)))


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    # The pooled scatter is a mean over all levels, and the floor may show at only one.
    return pm.HalfNormal(name, 3 * given.data("prior_scale"))


@dataclass(frozen=True)
class NoiseFloor(Component):
    noise_follows_value = True

    def parameters(self) -> list[Parameter]:
        return [Parameter("noise_floor", _prior, unit=Unit.Y)]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        return Contribution(inputs={"floor_decades": decades_input(record)})

    def variance(self, points: Points, so_far: ArrayOrTensor) -> ArrayOrTensor:
        return so_far + (points["noise_floor"] * lowest_over_response(points, points["floor_decades"])) ** 2
