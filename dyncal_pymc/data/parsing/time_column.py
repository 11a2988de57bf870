"""The ``time`` column of a record: decide what kind of value it holds, and hand it to the parser for that kind.

Times may be plain numbers, dates (``dates.py``), times of day (``time_of_day.py``), or a date in one column with its
time of day in another. The result is numbers or dates, with none missing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from dyncal_pymc.data.parsing import dates
from dyncal_pymc.data.parsing.cells import cell_text, is_missing, is_numeric, text_of
from dyncal_pymc.data.parsing.numbers import is_number, parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_of_day import SECONDS_A_DAY, is_time_of_day, parse_times_of_day
from dyncal_pymc.data.parsing.time_zones import in_time_zone
from dyncal_pymc.errors import option_hint, quoted


class TimeOptions(NamedTuple):
    """What the user has said about the times: ``read``'s arguments of the same names."""

    time_format: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    decimal: str | None = None


def could_be_time(text: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return is_number(text) or dates.is_date(text) or is_time_of_day(text)


def most_cells(cells: pd.Series, test: Callable[[str], bool]) -> bool:
    """Whether most of a column's filled cells pass a test, judged from about fifty that are evenly spread."""
    step = max(1, len(cells) // 50)
    sampled = [cell_text(cell) for cell in cells.iloc[::step]]
    filled = [text for text in sampled if text]
    return 2 * sum(map(test, filled)) > len(filled)


def _without_gaps(sheet: Sheet, cells: pd.Series) -> pd.Series:
    """The column, as text unless it has a type of its own. An empty cell is refused."""
    if types.is_timedelta64_dtype(cells):
        cells = cells.dt.total_seconds()
    if is_numeric(cells) or types.is_datetime64_any_dtype(cells):
        missing = cells.isna()
    else:
        text = text_of(cells)
        missing = is_missing(text)
        # Numbers that a workbook stores as such need no decimal mark, so they are not made text.
        stored_numbers = cells.dtype == object and most_cells(text, is_number)
        if not stored_numbers:
            cells = text
    sheet.refuse_any(cells, missing, "is not a time. Every reading needs one: fill it in, or remove the row.")
    return cells


def _from_numbers(sheet: Sheet, cells: pd.Series, options: TimeOptions) -> pd.Series:
    values = parse_numbers(sheet, cells, options.decimal)
    if options.time_format in dates.SERIAL_DATES:
        return dates.parse_serial_dates(sheet, values, str(options.time_format))
    if options.time_format is None:
        found = dates.dates_among_numbers(sheet, cells, values)
        if found is not None:
            return found
    return values.astype("int64") if dates.are_whole(values) else values


def _from_one_column(sheet: Sheet, cells: pd.Series, options: TimeOptions) -> pd.Series:
    if types.is_datetime64_any_dtype(cells):
        return cells
    if options.time_format not in (None, "number", *dates.SERIAL_DATES):
        return dates.parse_dates_by_format(sheet, text_of(cells), str(options.time_format))
    if options.time_format or is_numeric(cells) or most_cells(cells, is_number):
        return _from_numbers(sheet, cells, options)
    if most_cells(cells, is_time_of_day):
        return parse_times_of_day(sheet, cells)
    return dates.parse_dates(sheet, cells, options.dayfirst)


def _from_fractions_of_a_day(sheet: Sheet, cells: pd.Series, decimal: str | None) -> pd.Series:
    """Times of day as a spreadsheet stores them, with 0.5 for noon."""
    fraction = parse_numbers(sheet, _without_gaps(sheet, cells), decimal)
    outside = (fraction < 0) | (fraction >= 1)
    sheet.refuse_any(cells, outside, "is not a time of day. Write it as 14:05, or give time_format.")
    return pd.to_timedelta(np.round(fraction * SECONDS_A_DAY), unit="s")


def _from_two_columns(sheet: Sheet, date: pd.Series, time_of_day: pd.Series, options: TimeOptions) -> pd.Series:
    if options.time_format not in (None, *dates.SERIAL_DATES):
        # The user's format describes both columns, with a space between.
        both = text_of(date) + " " + text_of(time_of_day)
        return _from_one_column(sheet, both.rename(date.name), options)

    days = _from_one_column(sheet, date, options)
    if not types.is_datetime64_any_dtype(days):
        complaint = f"is not a date, though {quoted(time_of_day.name)} holds times of day."
        sheet.refuse(date, [True], f"{complaint} Choose one column with {option_hint('time')}.")

    if not types.is_timedelta64_dtype(time_of_day) and most_cells(time_of_day, is_number):
        time_of_day = _from_fractions_of_a_day(sheet, time_of_day, options.decimal)
    if types.is_timedelta64_dtype(time_of_day):
        seconds = _without_gaps(sheet, time_of_day)
        return days.dt.normalize() + pd.to_timedelta(seconds, unit="s")
    both = days.dt.date.astype("str") + " " + text_of(_without_gaps(sheet, time_of_day))
    return dates.parse_dates(sheet, both.rename(time_of_day.name), dayfirst=None)


def parse_time_column(sheet: Sheet, positions: list[int], options: TimeOptions) -> pd.Series:
    """Each row's time. ``positions`` is one column, or the date's and then the time of day's."""
    cells = _without_gaps(sheet, sheet.column(positions[0]))
    if len(positions) == 1:
        times = _from_one_column(sheet, cells, options)
    else:
        times = _from_two_columns(sheet, cells, sheet.column(positions[1]), options)
    if options.timezone is None:
        return times
    return in_time_zone(sheet, times, cells, options.timezone)
