"""Lengths of time as a user gives them, and on a record's clock.

A record's times are numbers or dates. A duration is then a number, or something like ``"6h"``. ``Data.clock`` is always
a number, which for dates is seconds.
"""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.options.declaring import checked_number


def finite_array(value: object) -> FloatArray | None:
    """``value`` as finite numbers, or None if it is anything else."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def checked_duration(name: str, value: Any) -> float | pd.Timedelta:
    """Return a positive duration of either kind."""
    if not isinstance(value, timedelta | np.timedelta64) and finite_array(value) is not None:
        return checked_number(name, value)
    refusal = DataError(f'{name} cannot be {quoted(value)}. Give a positive number, or a duration such as "6h".')
    try:
        duration = pd.Timedelta(value)
    except (TypeError, ValueError):
        raise refusal from None
    if not duration > pd.Timedelta(0):
        raise refusal
    return duration


def duration_on_clock(data: Data, name: str, value: object) -> float:
    """Return a duration that a user gave, checked, in the units of ``Data.clock``."""
    duration = checked_duration(name, value)
    if isinstance(duration, timedelta):
        if not data.dated:
            raise DataError(f"{data.source}: the times are numbers, so {name} must be a number.")
        return duration.total_seconds()
    if data.dated:
        raise DataError(f'{data.source}: the times are dates, so {name} must be a duration, such as "6h".')
    return duration


def as_duration(data: Data, length: Any) -> Any:
    """Return the reverse of ``duration_on_clock``, for one length or many."""
    return pd.to_timedelta(length, unit="s") if data.dated else length
