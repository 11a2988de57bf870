"""``TimeGrid``: the readings in the filter's order, and the steps at which the filter stops.

There is a step for each distinct time, and if runs matter, for each run at that time. A restart of the curve has two
steps at its time and no readings: one ends the old curve, and one begins the new.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.scaling import stated_variance
from dyncal_pymc.polynomials import derivative

# The kinds of step, in their order at one time.
BEFORE_RESTART, AFTER_RESTART, READ = range(3)


class Readings(NamedTuple):
    """Standardised readings.

    Attributes:
        time: In time units.
        run: Each one's run, or 0 if the model does not mind.
        unknown: Its unknown, or −1 for a standard.
        x: A standard's value, or 0 for an unknown.
        y: The response.
        stated_var: The variance that the column ``y_sd`` gives, or 0.
        x_var: The variance that the column ``x_sd`` gives, or 0.
        certified_var: What that comes to in y, with any other known variance of its level's error.
        row: Its row in the data's table.
    """

    time: FloatArray
    run: IntArray
    unknown: IntArray
    x: FloatArray
    y: FloatArray
    stated_var: FloatArray
    x_var: FloatArray
    certified_var: FloatArray
    row: IntArray

    @property
    def is_standard(self) -> BoolArray:
        return self.unknown < 0


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The readings, each one's ``step``, and what holds at each step.

    Attributes:
        times: Each step's time.
        runs: Its run, or −1 if it has no readings.
        elapsed: The time since the step before. As in the paper, the curve's prior stands one unit before the first.
        new_run: 1 where a run begins, and else 0.
        new_curve: 1 where the curve is drawn from its prior: at the first step, and at each restart.
    """

    readings: Readings
    step: IntArray
    times: FloatArray
    runs: IntArray
    elapsed: FloatArray
    new_run: FloatArray
    new_curve: FloatArray


def _standards(record: StandardisedRecord, level_var: FloatArray | float) -> Readings:
    table = record.standards
    u = record.series.x
    x_var = stated_variance(table, "x", record.units.x)
    certified_var = x_var
    if x_var.any():
        slope = derivative(u, record.curve.terms) @ record.signal
        slope *= record.curve.argument_slope(u, record.prior_constants.logistic)
        certified_var = x_var * slope**2
    return Readings(
        time=record.series.time,
        run=np.zeros(len(table), dtype=np.int64) if record.runs is None else table.run.to_numpy(),
        unknown=np.full(len(table), -1),
        x=record.x,
        y=record.series.y,
        stated_var=stated_variance(table, "y", record.units.y),
        x_var=x_var,
        certified_var=certified_var + level_var,
        row=table.index.to_numpy(),
    )


def _unknowns(record: StandardisedRecord) -> Readings:
    y, unknown, stated_var, row, side = record.unknowns.readings
    zeros = np.zeros(len(y))
    readings = Readings(
        time=record.unknowns.time[unknown],
        run=record.unknowns.run[unknown],
        unknown=unknown,
        x=zeros,
        y=y,
        stated_var=stated_var,
        x_var=zeros,
        certified_var=zeros,
        row=row,
    )
    # A drift monitor's readings are among the standards already. The filter cannot take a censored one.
    is_used = ~record.is_monitored[unknown] & (side == 0)
    return Readings._make(column[is_used] for column in readings)


def _in_order(readings: Readings) -> Readings:
    """By time, and then by everything else that they say, so that the order of the file changes nothing."""
    keys = [readings.time, readings.run, readings.unknown, readings.x, readings.y, readings.stated_var, readings.x_var]
    order = np.lexsort(keys[::-1])
    return Readings._make(column[order] for column in readings)


def _differs_from_last(column: np.ndarray) -> BoolArray:
    """The first entry always does."""
    return np.asarray(np.diff(column, prepend=np.nan) != 0)


def _first_of_each_run(record: StandardisedRecord, readings: Readings) -> IntArray:
    starts = np.flatnonzero(_differs_from_last(readings.run))
    _, first_mentions = np.unique(readings.run, return_index=True)
    resumed = np.setdiff1d(starts, first_mentions)
    if len(resumed):
        raise DataError(
            f"{record.data.source}, {record.data.place(readings.row[resumed[0]])}: this run continues after another "
            "has begun, and run effects need each run's readings together in time. Correct the run column, or use "
            "run_effects=False."
        )
    return starts


def time_grid(record: StandardisedRecord, level_var: FloatArray | float, joint: bool) -> TimeGrid:
    """Return the grid of the standards, and with ``joint`` of the unknowns' readings too."""
    readings = _standards(record, level_var)
    if joint:
        readings = Readings._make(map(np.append, readings, _unknowns(record)))
    readings = _in_order(readings)

    opens_step = _differs_from_last(readings.time) | _differs_from_last(readings.run)
    restarts = record.restarts
    kinds = np.repeat([READ, BEFORE_RESTART, AFTER_RESTART], [int(opens_step.sum()), len(restarts), len(restarts)])
    times = np.concatenate([readings.time[opens_step], restarts, restarts])
    runs = np.append(readings.run[opens_step], np.full(2 * len(restarts), -1))
    order = np.lexsort((kinds, times))
    kinds = kinds[order]
    times = times[order]

    step = np.flatnonzero(kinds == READ)[opens_step.cumsum() - 1]
    new_run = np.zeros(len(times))
    new_run[step[_first_of_each_run(record, readings)]] = 1
    new_curve = (kinds == AFTER_RESTART).astype(float)
    new_curve[0] = 1
    return TimeGrid(readings, step, times, runs[order], np.diff(times, prepend=times[0] - 1), new_run, new_curve)
