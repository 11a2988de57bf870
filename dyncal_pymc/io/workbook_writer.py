"""A table as an xlsx workbook, in which every label is stored as text."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from dyncal_pymc.errors import DataError, printable

MOST_ROWS = 2**20 - 1


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    """A workbook has no time zones and no infinity, so those are text too."""
    if len(table) > MOST_ROWS:
        raise DataError(f"A worksheet holds {MOST_ROWS:,} rows, and this table has {len(table):,}. Write it as CSV.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    for j, name in enumerate(table, 1):
        longest = max(map(len, [str(name), *map(str, table[name].head(200))]))
        sheet.column_dimensions[get_column_letter(j)].width = (
            12 if table[name].dtype.kind == "f" else min(longest, 50) + 3
        )

    def text(value: Any, bold: bool = False) -> Any:
        cell = WriteOnlyCell(sheet, printable(value))
        # The prefix keeps it text even when someone edits the cell.
        cell.data_type, cell.quotePrefix = "s", True
        if bold:
            cell.font = Font(bold=True)
        return cell

    def stored(value: Any) -> Any:
        if pd.isna(value) or value == "":
            return None
        foreign = getattr(value, "tzinfo", None) is not None or (isinstance(value, float) and math.isinf(value))
        return text(value) if isinstance(value, str) or foreign else value

    sheet.append([text(name, bold=True) for name in table])
    for row in table.itertuples(index=False):
        sheet.append(list(map(stored, row)))
    book.save(path)
