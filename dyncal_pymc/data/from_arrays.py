"""From the paper's arrays to the table of ``Data``.

The paper has a vector ``x`` of r standards, a matrix ``Y`` of their responses at T times, and the responses ``y0`` of
an unknown at each. The table has one row for each reading: a time's standards, then its unknown.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import with_plain_type
from dyncal_pymc.data.parsing.times import parse_times
from dyncal_pymc.errors import DataError
from dyncal_pymc.size_limits import require_within

SOURCE = "the arrays"


def _as_floats(name: str, values: ArrayLike) -> FloatArray:
    """Finite numbers, with NaN for a gap or a masked entry."""
    try:
        array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of numbers, with NaN for a gap ({error}).") from None
    infinite = np.isinf(np.atleast_1d(array))
    if infinite.any():
        place = ", ".join(map(str, np.argwhere(infinite)[0]))
        raise DataError(f"{name}[{place}] is infinite. Correct it, or use NaN to skip the reading.")
    return np.asarray(array)


def _checked_standards(x: ArrayLike, Y: ArrayLike) -> tuple[FloatArray, FloatArray]:
    levels = _as_floats("x", x)
    responses = np.atleast_2d(_as_floats("Y", Y))
    if levels.ndim != 1 or np.isnan(levels).any():
        raise DataError("x must list the standards' values, shaped (r,), with none missing.")
    if responses.shape != (len(responses), len(levels)):
        raise DataError(
            f"Y is shaped {responses.shape}, but x has {len(levels)} standards. "
            f"Give Y a row for each calibration and a column for each standard: (T, {len(levels)})."
        )
    return levels, responses


def _checked_unknowns(y0: ArrayLike | None, runs: int) -> FloatArray:
    if y0 is None:
        return np.empty((runs, 0))
    responses = np.atleast_1d(_as_floats("y0", y0))
    if responses.ndim > 2 or len(responses) != runs:
        raise DataError(
            f"y0 is shaped {responses.shape}, but Y has {runs} rows. Give y0 one response for each, "
            f"({runs},), or replicates, ({runs}, n), with NaN where there is none."
        )
    return responses


def _checked_times(time: ArrayLike | None, runs: int) -> pd.Index:
    if time is None:
        return pd.RangeIndex(1, runs + 1)
    if np.shape(time) != (runs,):
        raise DataError(f"time is shaped {np.shape(time)}, but Y has {runs} rows. Give one time for each.")
    return pd.Index(time)


def _long_table(x: ArrayLike, Y: ArrayLike, y0: ArrayLike | None, time: ArrayLike | None) -> pd.DataFrame:
    """Return one row for each reading that was taken, with its time as it was given."""
    levels, standards = _checked_standards(x, Y)
    runs = len(standards)
    responses = np.column_stack([standards, _checked_unknowns(y0, runs)])
    times = _checked_times(time, runs)

    readings_a_run = responses.shape[1]
    values = np.full(readings_a_run, np.nan)
    values[: len(levels)] = levels
    table = pd.DataFrame({"time": times.repeat(readings_a_run), "x": np.tile(values, runs), "y": responses.ravel()})
    table["sample"] = np.where(table.x.isna(), "unknown", "")
    return table.dropna(subset="y").reset_index(drop=True).rename_axis("row")


def table_from_arrays(
    x: ArrayLike, Y: ArrayLike, y0: ArrayLike | None, time: ArrayLike | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the table, and the notes on it. Times are read as in a file, so they may be dates as text."""
    table = _long_table(x, Y, y0, time)
    require_within(SOURCE, rows=len(table), cells=table.size)
    if table.empty:
        raise DataError(f"{SOURCE}: there are no readings. Check the source.")
    sheet = Sheet(SOURCE, with_plain_type(table.time).to_frame(), headers=["time"])
    table["time"] = parse_times(sheet, [0])
    return table, tuple(sheet.notes)
