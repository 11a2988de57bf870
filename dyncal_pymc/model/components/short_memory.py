"""Short memory: disturbances of offset and gain that fade, as when a room warms and cools.

    part[t] = decay · part[t-1] + N(0, memory_sd² · (1 − decay²))        decay = exp(−elapsed / memory_time)

This is an Ornstein–Uhlenbeck process. Unlike a walk it has a limit, so what is seen within a day is not carried on for
a week.

    memory_sd   ~ the prior in ``base/fading_priors.py``, which lets it fade to nothing
    memory_time ~ the usual step between the standards' times + LogNormal(0, 2)        for offset and gain alike

The standards could not tell a shorter memory from a run effect, and it would part a run's unknowns from its standards.
"""

from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.fading_priors import MEMORY_SHARE, SIZE, fading_ranges, memory_change
from dyncal_pymc.model.components.base.markov_states import MarkovStates
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.base.state_blocks import Matrix
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import AuxiliaryVar, Given, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

EXCESS = AuxiliaryVar("memory_excess", meaning="length of the short memory")


def _time_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.Deterministic(name, given.data("shortest_memory") + pm.LogNormal(str(EXCESS), 0, 2))


def _sd_prior(name: str, given: Given) -> Tensor:
    """The longer the memory, the less of its variance shows in one time unit."""
    import pymc as pm

    shown = -2 * np.expm1(-1 / given["memory_time"])
    return pm.Deterministic(name, (memory_change(given) / shown) ** 0.5, dims="line_part")


def _usual_step(record: StandardisedRecord) -> float:
    """Return the median time from one standard to the next that has another time."""
    gaps = np.diff(record.series.times)
    return float(np.median(gaps)) if len(gaps) else 1.0


def _transition(steps: Steps) -> Matrix:
    return [[np.exp(-steps.elapsed / steps["memory_time"])]]


def _stationary(steps: Steps) -> Matrix:
    return [[steps.part_sd("memory_sd") ** 2]]


def _innovation(steps: Steps) -> Matrix:
    renewed = -np.expm1(-2 * steps.elapsed / steps["memory_time"])
    return [[renewed * steps.part_sd("memory_sd") ** 2]]


@dataclass(frozen=True)
class ShortMemory(Component):
    def parameters(self) -> list[Parameter]:
        auxiliary_vars = (SIZE, MEMORY_SHARE, EXCESS)
        return [
            Parameter(
                "memory_sd", _sd_prior, dim="line_part", unit=Unit.Y, source="drift", auxiliary_vars=auxiliary_vars
            ),
            Parameter("memory_time", _time_prior),
        ]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        return fading_ranges(scales) | {"shortest_memory": min(map(_usual_step, scales.instruments))}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        states = MarkovStates(
            name="memory",
            basis=record.basis_of(record.line_parts),
            transition_over=_transition,
            innovation_over=_innovation,
            first_covariance=_stationary,
        )
        return Contribution(states=[states])
