"""A cycle of a stated period in offset and gain, as when a laboratory is warm by day and cool by night.

Each part has a wave of that period, and an overtone of half the period, which lets the swing be lopsided. A wave is two
states that turn about each other, and the first is seen:

    wave[t] = decay · rotation(2π · elapsed / period) · wave[t-1] + N(0, sd² · (1 − decay²))
    decay   = exp(−elapsed / (cycle_memory · period))

So its height and phase may change, over about ``cycle_memory`` periods.

    cycle_sd, overtone_sd ~ the prior in ``base/fading_priors.py``, which lets them fade to nothing
    cycle_memory          ~ LogNormal(log 300, 2.5)
"""

from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, Tensor
from dyncal_pymc.errors import counted
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import Check, no_check
from dyncal_pymc.model.components.base.fading_priors import fading_ranges, wave_prior
from dyncal_pymc.model.components.base.markov_states import MarkovStates
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.base.state_blocks import Matrix
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Input, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# Each wave, and how many times it turns in a period.
WAVES = {"cycle": 1, "overtone": 2}
# The standards do not show the wave at a phase if its variance there would be that of so many readings.
UNSEEN = 25.0


def _memory_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.LogNormal(name, np.log(300), 2.5)


def _periods(steps: Steps) -> ArrayOrTensor:
    return steps.elapsed / steps["period"]


def _transition(wave: str, steps: Steps) -> Matrix:
    decay = np.exp(-_periods(steps) / steps["cycle_memory"])
    angle = 2 * np.pi * WAVES[wave] * _periods(steps)
    cosine = decay * np.cos(angle)
    sine = decay * np.sin(angle)
    return [[cosine, sine], [-sine, cosine]]


def _stationary(wave: str, steps: Steps) -> Matrix:
    variance = steps.part_sd(f"{wave}_sd") ** 2
    return [[variance, 0.0], [0.0, variance]]


def _innovation(wave: str, steps: Steps) -> Matrix:
    renewed = -np.expm1(-2 * _periods(steps) / steps["cycle_memory"])
    variance = renewed * steps.part_sd(f"{wave}_sd") ** 2
    return [[variance, 0.0], [0.0, variance]]


@dataclass(frozen=True)
class Cycle(Component):
    period: float | str | timedelta = field(repr=False)

    def parameters(self) -> list[Parameter]:
        sds = [Parameter(f"{wave}_sd", wave_prior, dim="line_part", unit=Unit.Y, source="drift") for wave in WAVES]
        return [*sds, Parameter("cycle_memory", _memory_prior)]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        return fading_ranges(scales)

    def _in_time_units(self, record: StandardisedRecord) -> float:
        return duration_on_clock(record.data, "cycle", self.period) / record.prior_constants.time_unit

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        waves = [
            MarkovStates(
                name=wave,
                basis=record.basis_of(record.line_parts),
                states_each=2,
                transition_over=partial(_transition, wave),
                innovation_over=partial(_innovation, wave),
                first_covariance=partial(_stationary, wave),
            )
            for wave in WAVES
        ]
        return Contribution(waves, {"period": Input(np.array(self._in_time_units(record)))})

    def _at_unseen_phase(self, record: StandardisedRecord) -> BoolArray:
        period = self._in_time_units(record)
        of_standards = _wave_rows(record.series.times / period)
        of_unknowns = _wave_rows(record.unknowns.time / period)
        # That of a least-squares wave at each unknown, in the variance of one calibration.
        information = of_standards.T @ of_standards + 1e-6 * np.eye(3)
        variance = np.einsum("ui,ui->u", of_unknowns @ np.linalg.inv(information), of_unknowns)
        return np.asarray(variance > UNSEEN)

    def flags(self, record: StandardisedRecord) -> dict[str, BoolArray]:
        return {"unseen_phase": self._at_unseen_phase(record)}

    def findings(self, record: StandardisedRecord) -> list[Finding]:
        count = int(self._at_unseen_phase(record).sum())
        if not count:
            return []
        return [
            caution(
                "unseen_phase",
                f"For {counted(count, 'unknown')}, flagged unseen_phase, no standards were read at the same point of "
                "the cycle, so the interval depends on the prior. Calibrate at three or more points of the cycle.",
            )
        ]

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        return {"cycle": no_check}


def _wave_rows(periods: FloatArray) -> FloatArray:
    angle = 2 * np.pi * periods
    return np.column_stack([np.ones(len(angle)), np.cos(angle), np.sin(angle)])
