"""``StandardisedRecord``: all that a component may know of one instrument's record."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.model.curves.family import CurveFamily, Shape
from dyncal_pymc.model.record.clipping import Limits
from dyncal_pymc.model.record.pilot import GAIN_LIMITS, Pilot, PooledFit, find_pilot_outliers, local_misses, run_gains
from dyncal_pymc.model.record.runs import Runs
from dyncal_pymc.model.record.unknowns import Unknowns
from dyncal_pymc.model.scaling import Units
from dyncal_pymc.polynomials import powers
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries


class PriorConstants(NamedTuple):
    """The constants that a first record settles, and that its updates keep.

    Attributes:
        units: The standardised scale, on which all the rest are.
        resolution: What the readings are rounded to, far below their noise.
        time_unit: In the units of ``Data.clock``.
        max_noise_var: αE.
        prior_scale: An sd about as large as the standards' scatter around one curve.
        signal: The typical curve above its lowest response.
        logistic: The first estimate of the curve's shape parameters, if it has any.
        walk: The paper's prior on the curve.
        parts: A column of coefficients for each of offset, gain and so on.
        top: The signal at its highest.
        direction: That of the unknowns' branch: 1, −1, or 0 for the whole axis.
        usual_share: The share of ``prior_scale`` that is not owed to a few large residuals.
        least_signal: The least signal above that of the lowest level, as a share of the greatest. It is 1 on a log axis
            of y.
        rounded_to: The step to which readings are rounded, in the user's units, or 0 if that does not matter.
        limits: The floor and the ceiling of the response, in the user's units.
        record_length: The time from the first standard to the last, in time units, or 1 if that is more.
        baseline: The response that a change of gain leaves as it is.
        covariate_scales: The centre and spread of each of the spec's covariates, in the user's units.
        strongest: The standard with the greatest signal, at which a logistic's signal is held.
        usual_change: The usual change from one run to the next at the strongest standard, or 0 if that is not known.
        jump_shares: How far a jump moves each part, beside the gain. Without any they all move alike.
        exact_monitors: Whether drift monitors are spared the errors of the standards.
        covariate_ranges: The lowest and highest of each covariate among the standards. Without any no effect bends.
    """

    units: Units
    resolution: float
    time_unit: float
    max_noise_var: float
    prior_scale: float
    signal: FloatArray
    logistic: Shape
    walk: WalkPrior
    parts: FloatArray
    top: float
    direction: int
    usual_share: float
    least_signal: float
    rounded_to: float
    limits: Limits
    record_length: float
    baseline: float
    covariate_scales: Sequence[tuple[float, float]]
    strongest: float
    usual_change: float = 0.0
    jump_shares: Sequence[float] = ()
    exact_monitors: bool = False
    covariate_ranges: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True, eq=False)
class StandardisedRecord:
    """Standardised readings and constants.

    Attributes:
        data: The record as it was read.
        standards: The rows of the standards that are used, in order of time. Dead runs are left out. Drift
            monitors are among them, at their rough values.
        curve: The family of curves.
        prior_constants: What the first record settled.
        pilot: The quick fit of the standards whose values are known.
        x: Each standard's value.
        series: The paper's model of the standards, with the curve's argument in the place of x.
        unknowns: Those that have a reading, in an order that does not depend on the file's.
        runs: How readings fall into runs, if the model minds.
        restarts: The times at which the curve starts anew, in time units.
        among_others: Whether this instrument is fitted together with others.
        drifting_parts: The parts of the curve that may change.
    """

    data: Data
    standards: pd.DataFrame
    curve: CurveFamily
    prior_constants: PriorConstants
    pilot: Pilot
    x: FloatArray
    series: WalkSeries
    unknowns: Unknowns
    runs: Runs | None
    restarts: FloatArray
    among_others: bool
    drifting_parts: tuple[str, ...]

    @property
    def is_monitor(self) -> BoolArray:
        """Which of the standards are readings of a drift monitor."""
        return self.data.is_monitor(self.standards.index)

    @property
    def is_monitored(self) -> BoolArray:
        """Which of the unknowns are."""
        return self.data.is_monitor(self.unknowns.readings.row[self.unknowns.first])

    @property
    def pooled(self) -> PooledFit:
        return self.pilot.pooled

    @cached_property
    def pilot_outliers(self) -> pd.Series:
        """By row, how many times the usual scatter each outlier is from the pilot's curve."""
        constants, series = self.prior_constants, self.series
        offset_and_gain = powers(series.x, len(constants.parts)) @ constants.parts[:, :2]
        usual_sd = constants.prior_scale * constants.usual_share
        step = constants.rounded_to / self.units.y.stretch(self.standards.y.to_numpy())
        misses, sd = local_misses(series.x, self.pilot.residuals(series.x, series.y), usual_sd, step)
        return find_pilot_outliers(self.standards.run, misses, offset_and_gain, sd, constants.top)

    @cached_property
    def heights(self) -> FloatArray:
        """Each standard's signal on the typical curve."""
        return powers(self.series.x, self.curve.terms) @ self.signal

    @cached_property
    def rough_gain(self) -> FloatArray:
        """For each standard, the gain of its run over the usual."""
        run = self.standards.run
        readings = run.to_frame().assign(height=self.heights, y=self.series.y).drop(self.pilot_outliers.index)
        gain = run_gains(readings, self.prior_constants.top, self.curve.through_origin)
        gain = gain.reindex(np.unique(run)).ffill().bfill().fillna(1.0).clip(*GAIN_LIMITS)
        # Rounding drops the last bits, in which a change of units shows.
        return np.round(gain[run].to_numpy(), 3)

    @property
    def calibration_ends(self) -> pd.Series:
        """By run and in order of time, the place in ``times`` at which each ends. Drift monitors make none."""
        known = ~self.is_monitor
        ends = pd.Series(self.series.step[known]).groupby(self.standards.run.to_numpy()[known]).max()
        return ends.sort_values(kind="stable")

    @property
    def line_parts(self) -> tuple[str, ...]:
        """Offset and gain, as far as they may change."""
        return tuple(part for part in self.drifting_parts if part in ("offset", "gain"))

    def basis_of(self, parts: tuple[str, ...]) -> FloatArray:
        """Return a column of coefficients for each of these parts."""
        return self.prior_constants.parts[:, np.isin(self.curve.part_names, parts)]

    @property
    def units(self) -> Units:
        return self.prior_constants.units

    @property
    def max_noise_var(self) -> float:
        return self.prior_constants.max_noise_var

    @property
    def signal(self) -> FloatArray:
        return self.prior_constants.signal

    @property
    def first_shape_values(self) -> dict[str, float]:
        """The first estimate of each of the curve's shape parameters."""
        return self.curve.first_values(self.prior_constants.logistic, self.units.x)

    @property
    def times(self) -> pd.Index:
        """``series.times`` as the user gave them."""
        _, first_readings = np.unique(self.series.step, return_index=True)
        return pd.Index(self.standards.time.iloc[first_readings])
