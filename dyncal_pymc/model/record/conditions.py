"""What is known of a reading besides its response: its covariates, and what the instrument read just before it.

Readings are in order of time, and at one time in the order of the table. The one before is not known for the first
reading, after a row with no response, or after a pause, in which the instrument may have been rinsed or used.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, quoted


def require_covariates(data: Data, names: Sequence[str]) -> None:
    """Every reading needs a value of each. A missing one cannot be taken for zero, nor guessed."""
    for name in names:
        if name not in data.covariates:
            raise DataError(
                f"{data.source}: the covariate {quoted(name)} has not been read. Give its column to dc.read too, with "
                "covariates=[…] (--covariate)."
            )
        is_missing = data.table.y.notna() & ~np.isfinite(data.table[name].astype(float))
        if is_missing.any():
            raise DataError(
                f"{data.source}, {data.place(is_missing.idxmax())}: the covariate {quoted(name)} has no value "
                f"({counted(int(is_missing.sum()), 'row')} in all). Fill it in, or leave such rows out."
            )


def covariate_values(data: Data, names: Sequence[str], rows: IntArray | pd.Index) -> FloatArray:
    """Return a column for each covariate, at these rows of the table."""
    require_covariates(data, names)
    return np.asarray(data.table.loc[rows, list(names)], dtype=float)


def covariate_scales(data: Data, names: Sequence[str]) -> tuple[tuple[float, float], ...]:
    """Return the mean and sd of each among the standards."""
    require_covariates(data, names)
    scales = []
    for name in names:
        values = data.table[name][data.standards.index].to_numpy(dtype=float)
        if not np.ptp(values) > 0:
            raise DataError(
                f"{data.source}: the covariate {quoted(name)} is {values[0]:g} for every standard, so its effect "
                "cannot be estimated. Calibrate at other values of it, or leave it out."
            )
        scales.append((float(values.mean()), float(values.std())))
    return tuple(scales)


def covariate_ranges(data: Data, names: Sequence[str]) -> tuple[tuple[float, float], ...]:
    """Return the lowest and highest of each among the standards."""
    return tuple((float(data.standards[name].min()), float(data.standards[name].max())) for name in names)


# A pause is so many times the usual gap between two times.
PAUSE = 10.0


def previous_responses(data: Data) -> pd.Series:
    """For each row of the table, in the user's units, or NaN if it is not known."""
    table = data.table.sort_values("time", kind="stable")
    time = data.clock(table.time)
    gaps = np.diff(time, prepend=time[0])
    if not gaps.any():
        return table.y.shift()
    follows_pause = gaps > PAUSE * np.median(gaps[gaps > 0])
    if (gaps == 0).mean() > 0.5 and table.groupby("time").x.nunique().max() > 1:
        # A whole sequence has one time, such as its date, so each new time starts another sequence.
        follows_pause |= (gaps > 0) & (np.append(gaps[1:], 1) == 0)
    return table.y.shift().mask(follows_pause)
