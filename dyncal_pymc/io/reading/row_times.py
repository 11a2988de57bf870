"""Each row's time: from its column, or made up from the order of the rows or of the runs."""

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.labels import parse_labels
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import parse_time_column
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.options import ReadOptions

ONE_CALIBRATION_NOTE = "There is no time column, so all rows are one calibration."
RUN_NUMBERS_NOTE = "There is no time column, so each run's number is its time."
RUN_ORDER_NOTE = "There is no time column, so the runs are evenly spaced in the order they appear."


def are_run_numbers(runs: pd.Series) -> bool:
    """Whether the runs' names can serve as their times."""
    return bool(runs.str.fullmatch("[0-9]{1,15}").all())


def places_in_sequence(sheet: Sheet, roles: Roles) -> pd.Series:
    """Each row's number among its instrument's, from 1."""
    if not roles["instrument"]:
        return pd.Series(np.arange(1, len(sheet.cells) + 1), sheet.cells.index)
    instruments = parse_labels(sheet.column(roles["instrument"][0]))
    return instruments.groupby(instruments).cumcount() + 1


def times_of_rows(sheet: Sheet, roles: Roles, in_sequence: pd.Series | None, options: ReadOptions) -> pd.Series:
    """``in_sequence`` is given if the order of the rows is their time. It may still have rows that were dropped."""
    if roles["time"]:
        return parse_time_column(sheet, roles["time"], options.for_times)
    if in_sequence is not None:
        sheet.notes.append("Each row's time is its place in the sequence.")
        return in_sequence.loc[sheet.cells.index]
    if not roles["run"]:
        sheet.notes.append(ONE_CALIBRATION_NOTE)
        return pd.Series(1, sheet.cells.index)
    runs = parse_labels(sheet.column(roles["run"][0]))
    if are_run_numbers(runs):
        sheet.notes.append(RUN_NUMBERS_NOTE)
        return runs.astype("int64")
    sheet.notes.append(RUN_ORDER_NOTE)
    order_of_appearance, _ = pd.factorize(runs)
    return pd.Series(order_of_appearance + 1, runs.index)
