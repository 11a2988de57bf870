"""A table as an xlsx workbook, in which every label is stored as text.

A spreadsheet would otherwise turn the label 007 into 7, and run one that starts with ``=`` as a formula.
"""

import io
import math

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from dyncal_pymc.errors import DataError, printable

MOST_ROWS = 2**20 - 1


def _column_width(name: str, column: pd.Series) -> int:
    """In characters."""
    if column.dtype.kind == "f":
        return 12
    longest = max(len(str(value)) for value in [name, *column.head(200)])
    return min(longest, 50) + 3


def _text_cell(sheet: Worksheet, value: object, bold: bool = False) -> Cell:
    cell = WriteOnlyCell(sheet, printable(value))
    cell.data_type = "s"
    # The prefix keeps it text even when someone edits the cell.
    cell.quotePrefix = True
    if bold:
        cell.font = Font(bold=True)
    return cell


def _stored(sheet: Worksheet, value: object) -> object:
    """Return a value as the workbook holds it. It has no time zones and no infinity, so those are text too."""
    if pd.isna(value) or value == "":
        return None
    has_zone = getattr(value, "tzinfo", None) is not None
    is_infinite = isinstance(value, float) and math.isinf(value)
    if isinstance(value, str) or has_zone or is_infinite:
        return _text_cell(sheet, value)
    return value


def as_workbook(table: pd.DataFrame) -> bytes:
    """Return the content of an xlsx file that holds the table."""
    if len(table) > MOST_ROWS:
        raise DataError(f"A worksheet holds {MOST_ROWS:,} rows, and this table has {len(table):,}. Write it as CSV.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    for number, name in enumerate(table, 1):
        sheet.column_dimensions[get_column_letter(number)].width = _column_width(name, table[name])

    sheet.append([_text_cell(sheet, name, bold=True) for name in table])
    for row in table.itertuples(index=False):
        sheet.append([_stored(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
