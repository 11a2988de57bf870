"""From the paper's arrays to the long table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from dyncal_pymc.errors import DataError


def _numbers(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of numbers, with NaN for a gap ({error}).") from None
    if np.isinf(array).any():
        place = ", ".join(map(str, np.argwhere(np.isinf(np.atleast_1d(array)))[0]))
        raise DataError(f"{name}[{place}] is infinite. Correct it, or use NaN to skip the reading.")
    return np.asarray(array)


def long_table(x: ArrayLike, Y: ArrayLike, y0: ArrayLike | None, time: ArrayLike | None) -> pd.DataFrame:
    """One row for each reading taken: each time's standards, then its unknown."""
    levels, responses = _numbers("x", x), np.atleast_2d(_numbers("Y", Y))
    if levels.ndim != 1 or np.isnan(levels).any():
        raise DataError("x must list the standards' values, shaped (r,), with none missing.")
    runs = len(responses)
    if responses.shape != (runs, len(levels)):
        raise DataError(
            f"Y is shaped {responses.shape}, but x has {len(levels)} standards. "
            f"Give Y a row for each calibration and a column for each standard: (T, {len(levels)})."
        )
    unknown = np.empty((runs, 0)) if y0 is None else np.atleast_1d(_numbers("y0", y0))
    if unknown.ndim > 2 or len(unknown) != runs:
        raise DataError(
            f"y0 is shaped {unknown.shape}, but Y has {runs} rows. Give y0 one response for each, "
            f"({runs},), or replicates, ({runs}, n), with NaN where there is none."
        )
    if time is not None and np.shape(time) != (runs,):
        raise DataError(f"time is shaped {np.shape(time)}, but Y has {runs} rows. Give one time for each.")

    y = np.column_stack([responses, unknown])
    values = np.concatenate([levels, np.full(y.shape[1] - len(levels), np.nan)])
    times = pd.RangeIndex(1, runs + 1) if time is None else pd.Index(time)
    table = pd.DataFrame({"time": times.repeat(y.shape[1]), "x": np.tile(values, runs), "y": y.ravel()})
    table["sample"] = np.where(table.x.isna(), "unknown", "")
    return table.dropna(subset="y").reset_index(drop=True).rename_axis("row")
