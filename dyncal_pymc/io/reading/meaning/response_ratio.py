"""``internal_standard``: the response is the analyte's over that of a substance which is added to every vial.

The internal standard's own response stays in the table. ``data.internal_standard`` judges each row by it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.data.internal_standard import FACTOR, failed_internal_standard
from dyncal_pymc.data.parsing.numbers import parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.io.reading.column_roles import Roles


def divide_by_internal_standard(sheet: Sheet, table: pd.DataFrame, roles: Roles, decimal: str | None) -> None:
    """A row whose internal standard is missing, or not above zero, has no response."""
    cells = sheet.column(roles["internal_standard"][0])
    response = parse_numbers(sheet, cells, decimal, role="y")
    divisor = response.where(response > 0)
    table["internal_standard"] = response
    table["y"] = table.y / divisor
    if "y_sd" in table:
        table["y_sd"] = table.y_sd / divisor
    sheet.notes.append(f"The response is the ratio to the internal standard, {quoted(response.name)}.")


def _failed_after(table: pd.DataFrame, earlier: Data | None) -> pd.Series:
    """New rows for a fit are judged together with its own, since they may have few standards or none."""
    if earlier is None or "internal_standard" not in earlier.table:
        return pd.Series(failed_internal_standard(table), table.index)
    columns = [
        name for name in ("x", "y", "instrument", "internal_standard") if name in table and name in earlier.table
    ]
    in_order = table.sort_values("time", kind="stable")
    both = pd.concat([earlier.table.sort_values("time", kind="stable")[columns], in_order[columns]], ignore_index=True)
    failed = failed_internal_standard(both.assign(time=np.arange(len(both))))
    return pd.Series(failed[len(earlier.table) :], in_order.index).reindex(table.index)


def without_failed_standards(data: Data, earlier: Data | None) -> Data:
    """The record with no response for a standard whose internal standard failed. An unknown's is flagged instead."""
    table = data.table
    if "internal_standard" not in table:
        return data
    is_failed_standard = _failed_after(table, earlier) & table.x.notna()
    if not is_failed_standard.any():
        return data
    rows = table.index[is_failed_standard]
    places = listed([data.place(row) for row in rows], separator="; ")
    warning = (
        f"{data.source}: left out {counted(len(rows), 'reading')} of standards whose internal standard is missing, or "
        f"{FACTOR:g} times lower or higher than usual. See {places}."
    )
    reading = replace(data.reading, warnings=(*data.reading.warnings, warning))
    return replace(data, table=table.assign(y=table.y.mask(is_failed_standard)), reading=reading)
