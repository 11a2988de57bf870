"""Whether a reading's internal standard can be trusted.

The same amount is added to every vial, so its response changes only as the instrument's gain does. One that is far from
the recent standards' was forgotten, or its injection failed. A ratio to it then says little of the sample.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray

# How many standards set the usual response.
WINDOW = 15
# A response that is so many times lower or higher than the usual one has failed.
FACTOR = 3.0


def _failed_on_one_instrument(table: pd.DataFrame) -> pd.Series:
    table = table.sort_values("time", kind="stable")
    response = table.internal_standard
    is_there = response > 0
    of_standards = response[is_there & table.x.notna()]
    if of_standards.empty:
        return ~is_there
    around = of_standards.rolling(WINDOW, min_periods=1, center=True).median()
    # An unknown is judged by the standards before it alone, so that later ones cannot change its flag.
    recent = of_standards.rolling(WINDOW, min_periods=1).median().reindex(table.index).ffill()
    usual = around.reindex(table.index).fillna(recent).fillna(around.iloc[0])
    return ~(is_there & response.between(usual / FACTOR, usual * FACTOR))


def failed_internal_standard(table: pd.DataFrame) -> BoolArray:
    """For each row of a table that has an ``internal_standard``, whether that is missing or has failed.

    A row that was read without one, as new rows for a fit may be, has NaN there and a response all the same.
    """
    parts = [own for _, own in table.groupby("instrument")] if "instrument" in table else [table]
    failed = pd.concat([_failed_on_one_instrument(part) for part in parts]).reindex(table.index)
    was_not_used = table.internal_standard.isna() & table.y.notna()
    return np.asarray(failed & ~was_not_used)
