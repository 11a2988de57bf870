"""Rows that are no readings: units under the header, comments, and the notes and summaries below the table.

A row is set aside only if it could not be a damaged reading, and the user is told of it. Anything else stays, to be
read or refused.
"""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import MISSING, is_empty
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.numbers import is_no_reading, is_number
from dyncal_pymc.data.parsing.sheet import Rows, Sheet
from dyncal_pymc.data.parsing.time_column import could_be_time
from dyncal_pymc.errors import listed, quoted

MOST_UNIT_ROWS = 5
MOST_FOOTER_ROWS = 300
MOST_SKIPPED = 10_000

# The first word of a row that sums up the table.
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|max(imum)?|min(imum)?|count|slope|intercept|r ?2|r squared"
    r"|(rel(ative)? )?(standard deviation|std? ?dev)|%? ?(r?sd|cv)"
)
# A unit such as 1/cm does not count.
_STARTS_LIKE_A_NUMBER = re.compile(r"[+−<>.,-]?[0-9](?!/[^0-9])")
# A label such as #4, or an error such as #N/A, does not count.
_STARTS_A_COMMENT = re.compile("#( |#|[A-Za-z]+[ :])")


class ValueColumns(NamedTuple):
    """The positions of the columns in which a reading has numbers or times."""

    responses: list[int]
    x: list[int]
    time: list[int]

    @property
    def positions(self) -> list[int]:
        return self.responses + self.x + self.time


def filled_count(row: list[str]) -> int:
    return sum(map(bool, row))


def _first_filled(row: list[str]) -> str:
    return next((cell for cell in row if cell), "")


def _is_words(cell: str) -> bool:
    """Whether a cell is text that could not be a value, even a mistyped one."""
    return bool(cell) and not is_no_reading(cell) and not _STARTS_LIKE_A_NUMBER.match(cell)


def skip_rows(sheet: Sheet, numbers: list[int], reason: str) -> Sheet:
    """The sheet without these lines or rows, with a note that shows the start of the first."""
    if not numbers:
        return sheet
    first_row = sheet.keeping(sheet.cells.index == numbers[0]).rows(slice(1))[numbers[0]]
    sheet.notes.append(
        f"Skipped {reason}: {sheet.row_noun} {listed(numbers)} ({quoted(_first_filled(first_row), 30)})."
    )
    return sheet.keeping(~sheet.cells.index.isin(numbers))


def _is_unit_row(row: list[str], columns: ValueColumns) -> bool:
    # Dashes under every number, in a row that has no time and no label, stand where units would.
    if all(cell in ("", "-") for cell in row):
        return True
    has_no_value = all(_is_words(cell) or cell.lower() in MISSING for cell in row)
    return has_no_value and any(_is_words(row[position]) for position in columns.positions)


def _unit_rows(sheet: Sheet, columns: ValueColumns) -> list[int]:
    if not sheet.has_header:
        return []
    numbers = []
    for number, row in sheet.rows(slice(MOST_UNIT_ROWS)).items():
        if not _is_unit_row(row, columns):
            break
        numbers.append(number)
    return numbers


def _comment_rows(sheet: Sheet, columns: ValueColumns) -> list[int]:
    marked = np.flatnonzero(sheet.column(0).str.startswith("#"))
    numbers = []
    for number, row in sheet.rows(marked[:MOST_SKIPPED]).items():
        has_response = any(is_number(row[position]) for position in columns.responses)
        if _STARTS_A_COMMENT.match(row[0]) and not has_response:
            numbers.append(number)
    return numbers


def _rows_set_apart(rows: Rows) -> set[int]:
    """The rows that come after a blank one, with no reading between."""
    set_apart = set()
    for previous, number in pairwise(rows):
        follows_blank = number - previous > 1
        follows_note = previous in set_apart and _is_words(_first_filled(rows[previous]))
        if follows_blank or follows_note:
            set_apart.add(number)
    return set_apart


def _is_prose(cell: str) -> bool:
    """Whether a cell is words, and not a value with a stray letter such as O.5."""
    return _is_words(cell) and (" " in cell or not re.search("[0-9]", cell))


def _is_reading(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or is_no_reading(cell))


def _is_footer(row: list[str], columns: ValueColumns, is_set_apart: bool, is_short: bool) -> bool:
    """Whether a row at the end of the table is a summary or a note. A short line stops before the last value."""
    first = _first_filled(row)
    if not _is_words(first) or any(could_be_time(row[position]) for position in columns.time):
        return False
    if _SUMMARY.fullmatch(bare_header(first)):
        return True

    has_prose_for_a_value = any(_is_prose(row[position]) for position in columns.x + columns.time)
    if any(_is_reading(row[position]) for position in columns.responses + columns.x):
        return has_prose_for_a_value and is_set_apart
    # One word by itself may be the label of a sample that was not read.
    is_lone_remark = filled_count(row) == 1 and (is_set_apart or " " in first)
    return has_prose_for_a_value or is_short or is_lone_remark


def _footer_rows(sheet: Sheet, columns: ValueColumns) -> list[int]:
    rows = sheet.rows(slice(-MOST_FOOTER_ROWS, None))
    set_apart = _rows_set_apart(rows)
    numbers = []
    for number, row in reversed(rows.items()):
        is_short = sheet.widths is not None and sheet.widths.at[number] <= max(columns.positions)
        if not _is_footer(row, columns, number in set_apart, is_short):
            break
        numbers.append(number)
    return numbers[::-1]


def without_extra_rows(sheet: Sheet, columns: ValueColumns) -> Sheet:
    """Set aside units, comments and footers."""
    is_text_file = sheet.widths is not None
    if not is_text_file and not pd.api.types.is_object_dtype(sheet.column(columns.responses[0])):
        # A column that has a type of its own has no such rows.
        return sheet
    unit_rows = _unit_rows(sheet, columns)
    if unit_rows:
        [first] = sheet.rows(slice(1)).values()
        sheet = replace(sheet, units={position: cell for position, cell in enumerate(first) if _is_words(cell)})
    sheet = skip_rows(sheet, unit_rows, "under the header, as units")
    if is_text_file:
        sheet = skip_rows(sheet, _comment_rows(sheet, columns), "as comments")
    return skip_rows(sheet, _footer_rows(sheet, columns), "below the table")


def without_blank_rows(sheet: Sheet, used: list[int]) -> Sheet:
    """Beside a longer table, a row may be empty in every column that is read."""
    if len(used) < 2:
        return sheet
    row_count = len(sheet.cells)
    blank = np.arange(row_count)
    for position in used:
        cells = sheet.column(position)
        # Few rows are left after the first column, so the others cost little.
        if len(blank) < row_count:
            cells = cells.iloc[blank]
        blank = blank[is_empty(cells)]
        if len(blank) == 0:
            return sheet
    return sheet.keeping(~np.isin(np.arange(row_count), blank))
