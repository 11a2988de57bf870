"""Whether a reading's internal standard can be trusted.

The same amount is added to every vial, so its response changes only as the instrument's gain does. One that is far from
the recent standards' was forgotten, or its injection failed. A ratio to it then says little of the sample.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed
from dyncal_pymc.findings import caution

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
    """Return, for each row of a table that has an ``internal_standard``, whether that is missing or has failed.

    A row that was read without one, as new rows for a fit may be, has NaN there and a response all the same.
    """
    parts = [own for _, own in table.groupby("instrument")] if "instrument" in table else [table]
    failed = pd.concat([_failed_on_one_instrument(part) for part in parts]).reindex(table.index)
    was_not_used = table.internal_standard.isna() & table.y.notna()
    return np.asarray(failed & ~was_not_used)


def without_failed_standards(data: Data, earlier: Data | None) -> Data:
    """Return the record with no response for a standard whose internal standard failed. An unknown is flagged instead.

    New rows for a fit are judged after those of its ``earlier`` record, since they may have few standards or none.
    """
    if "internal_standard" not in data.table:
        return data
    table = data.table.sort_values("time", kind="stable")
    before = (
        [earlier.table.sort_values("time", kind="stable")] if earlier and "internal_standard" in earlier.table else []
    )
    both = pd.concat([*before, table], join="inner", ignore_index=True)
    has_failed = failed_internal_standard(both.assign(time=both.index))[-len(table) :]
    rows = table.index[has_failed & table.x.notna()]
    if rows.empty:
        return data
    finding = caution(
        "internal_standard_failed",
        f"{data.source}: left out {counted(len(rows), 'reading')} of standards whose internal standard is missing, or "
        f"{FACTOR:g} times lower or higher than usual. See {listed(list(map(data.place, rows)), separator='; ')}.",
        rows,
    )
    reading = replace(data.reading, findings=(*data.reading.findings, replace(finding, stage="reading")))
    return replace(data, table=data.table.assign(y=data.table.y.drop(rows)), reading=reading)
