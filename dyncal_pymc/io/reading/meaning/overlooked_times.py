"""Columns that were not used, though their headers suggest that they hold the times."""

import re

import pandas as pd

from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import could_be_time, most_cells
from dyncal_pymc.errors import listed, option_hint, quoted
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.options import ReadOptions

JUDGED_ROWS = 1000
_OF_TIME = re.compile(r"time|date|stamp|epoch|elapsed|\b(days?|hours?|doy|zeit|datum|heure|fecha|hora)\b")
# Times that belong to a peak or a method.
_OF_SOMETHING_ELSE = re.compile(r"ret|\brt\b|dwell|integ|expos|migr|peak|incub|life|birth|expir|collect|sampled|valid")


def _could_be_times(sheet: Sheet, position: int, more_than: int) -> bool:
    """Whether a column is headed like times, and tells ``more_than`` so many moments apart."""
    header = bare_header(sheet.title(position))
    if not _OF_TIME.search(header) or _OF_SOMETHING_ELSE.search(header):
        return False
    cells = sheet.column(position).iloc[:JUDGED_ROWS]
    return most_cells(cells, could_be_time) and cells.nunique() > more_than


def name_overlooked_times(sheet: Sheet, times: pd.Series, roles: Roles, free: list[int], options: ReadOptions) -> None:
    """Name the columns that might have given better times than the record has."""
    if options.time is not None or options.in_order or not free:
        return
    moments = times.iloc[:JUDGED_ROWS].nunique()
    titles = [quoted(sheet.title(position)) for position in free if _could_be_times(sheet, position, moments)]
    if not titles:
        return
    finding = f"{listed(titles, separator=' or ')} may hold the times, but was not used."
    remedy = f"To use it, give {option_hint('time', titles[0])}"
    if roles["time"] or roles["run"]:
        sheet.notes.append(f"{finding} {remedy}.")
    else:
        sheet.warn(f"{finding} {remedy}. Otherwise give time=False (--time none).")
