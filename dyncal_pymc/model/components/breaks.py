"""Breaks: times at which the user knows that the curve starts anew, as after a new lamp or column.

    curve just after a break = curve just before + N(0, the variance of the first curve)

That variance is so large that the standards on one side say nothing of the curve on the other. The variances of noise
and drift are still shared. For changes at times that are not known, see ``jumps.py``.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, quoted
from dyncal_pymc.findings import Finding
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.durations import finite_array
from dyncal_pymc.model.record.standardised_record import StandardisedRecord

type Moment = float | pd.Timestamp


def _checked_moment(value: Any) -> Moment:
    number = None if isinstance(value, np.datetime64) else finite_array(value)
    if number is not None and not number.ndim:
        return float(number)
    try:
        moment = pd.to_datetime(value, format="ISO8601")
        if moment is not pd.NaT:
            return pd.Timestamp(moment)
    except (TypeError, ValueError):
        pass
    raise DataError(f'breaks cannot hold {quoted(value)}. Give numbers, or dates such as "2024-01-31 14:05".')


def checked_breaks(name: str, value: object) -> tuple[Moment, ...]:
    """Return one time or several, as a user gave them."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (_checked_moment(value),)
    return tuple(map(_checked_moment, value))


def _on_clock(data: Data, moment: Moment) -> float:
    if isinstance(moment, pd.Timestamp) != data.dated:
        kind = 'dates, such as "2024-01-31 14:05"' if data.dated else "numbers"
        raise DataError(f"{data.source}: the times are {kind}, so the break {quoted(moment)} must be of the same kind.")
    if isinstance(moment, pd.Timestamp) and (moment.tz is None) != (data.table.time.dt.tz is None):
        raise DataError(
            f"The break {quoted(moment)} must have a time zone if the data's times have one, and must not have one "
            "otherwise."
        )
    return float(data.clock(pd.Series([moment]))[0])


@dataclass(frozen=True)
class Breaks(Component):
    times: tuple[Moment, ...] = field(repr=False)

    @property
    def moves_curve(self) -> bool:
        return True

    def restarts(self, data: Data) -> FloatArray:
        return np.unique([_on_clock(data, moment) for moment in self.times])

    def findings(self, record: StandardisedRecord) -> list[Finding]:
        breaks = self.restarts(record.data)
        readings = record.data.clock(record.data.table.time)
        idle = int(((breaks <= readings.min()) | (breaks > readings.max())).sum())
        if not idle:
            return []
        return [
            Finding(
                "idle_break",
                f"The record has no readings on one side of {counted(idle, 'break')}. Check the times in breaks.",
            )
        ]
