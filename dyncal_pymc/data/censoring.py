"""Censored readings: those of which it is known only that they lie beyond a limit, such as ``<0.05``.

The table holds the limit in ``y``, and the side in ``y_censored``: −1 if the response is below ``y``, and 1 if above.
Any other reading has NaN there, and a table with no such reading lacks the column.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray

CENSORED = "y_censored"


def censored_sides(rows: pd.DataFrame) -> IntArray:
    """For each row: −1 if its response is below ``y``, 1 if above, and else 0."""
    if CENSORED not in rows:
        return np.zeros(len(rows), dtype=np.int64)
    return np.array(rows[CENSORED].where(rows.y.notna()).fillna(0), dtype=np.int64)


def measured(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose ``y`` is a response, and neither a limit nor missing."""
    return rows[rows.y.notna().to_numpy() & (censored_sides(rows) == 0)]


def sides_of_unknowns(sides: IntArray, unknown: IntArray, count: int) -> IntArray:
    """From its readings' sides: an unknown's own, if every one of them is censored on that side, and else 0."""
    readings = np.bincount(unknown, minlength=count)
    total = np.bincount(unknown, sides, count).astype(np.int64)
    return np.where(np.abs(total) == readings, np.sign(total), 0)
