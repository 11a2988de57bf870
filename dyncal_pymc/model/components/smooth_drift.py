"""Smooth drift: offset and gain each have a rate of change, and that rate changes slowly.

    d part = rate · dt
    d rate = −rate / trend_time · dt + noise        so that the rate's sd is always trend_sd

The rate is an Ornstein–Uhlenbeck process, and the part is its integral. With a ``trend_time`` longer than the record
this is a steady trend, as of an ageing lamp. With one of a few runs it is a smooth swing. Far below one run it is a
random walk. An adjustment (``jumps.py``) sets the part back to zero, and leaves its rate as it was.

    trend_sd   ~ the prior in ``base/fading_priors.py``, which lets it fade to nothing
    trend_time ~ LogNormal(log 10, 1.5)        in time units, for offset and gain alike
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.fading_priors import SIZE, TREND_SHARE, fading_ranges, trend_change
from dyncal_pymc.model.components.base.markov_states import MarkovStates
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.base.state_blocks import Matrix
from dyncal_pymc.model.lookups import ADJUSTMENT, Steps
from dyncal_pymc.model.parameters import Given, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# If less than this share of the rate is lost in a step, the closed form of the part's variance cancels.
SHORT_STEP = 0.005
# A trend is measured by the walk that would move as far in so many time units.
LIKE_A_WALK_AT = 10


def _time_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.LogNormal(name, np.log(10), 1.5)


def _sd_prior(name: str, given: Given) -> Tensor:
    """Over a time t, a part gains a variance of about trend_sd² / (1 / t + 1 / (2 trend_time)) in each time unit."""
    import pymc as pm

    variance = trend_change(given) * (1 / LIKE_A_WALK_AT + 0.5 / given["trend_time"])
    return pm.Deterministic(name, variance**0.5, dims="line_part")


def _lost(steps: Steps) -> ArrayOrTensor:
    """Return the share of the rate that is lost over each step."""
    return -np.expm1(-steps.elapsed / steps["trend_time"])


def _transition(steps: Steps) -> Matrix:
    lost = _lost(steps)
    return [[1.0 - steps.get(ADJUSTMENT, 0.0), steps["trend_time"] * lost], [0.0, 1 - lost]]


def _innovation(steps: Steps) -> Matrix:
    variance = steps.part_sd("trend_sd") ** 2
    time = steps["trend_time"]
    lost = _lost(steps)
    closed_form = 2 * (steps.elapsed / time - lost) - lost**2
    series = 2 * lost**3 * (1 / 3 + lost * (1 / 4 + lost * (1 / 5 + lost / 6)))
    is_short = lost < SHORT_STEP
    of_part = variance * time**2 * (is_short * series + (1.0 - is_short) * closed_form)
    between = variance * time * lost**2
    return [[of_part, between], [between, variance * lost * (2 - lost)]]


def _first_covariance(steps: Steps) -> Matrix:
    """Return where the part begins is for the curve itself to say."""
    return [[0.0, 0.0], [0.0, steps.part_sd("trend_sd") ** 2]]


@dataclass(frozen=True)
class SmoothDrift(Component):
    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                "trend_sd",
                _sd_prior,
                meaning="size of the smooth drift",
                dim="line_part",
                unit=Unit.Y,
                source="drift",
                auxiliary_vars=(SIZE, TREND_SHARE),
            ),
            Parameter("trend_time", _time_prior, meaning="how long a trend lasts"),
        ]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        return fading_ranges(scales)

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        states = MarkovStates(
            name="trend",
            basis=record.basis_of(record.line_parts),
            states_each=2,
            transition_over=_transition,
            innovation_over=_innovation,
            first_covariance=_first_covariance,
            wanders_off=True,
        )
        return Contribution(states=[states])
