"""Lines of a text file that have too many cells or too few.

In ``1,5,5,2`` under the header ``time,x,y``, a decimal comma has split 5.2 in two. Reading on would give a wrong
response and no sign of it, so such a line is refused.
"""

import numpy as np

from dyncal_pymc.arrays import BoolArray, IntArray
from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, counted, option_hint


def _header_width(sheet: Sheet) -> int:
    """The number of cells up to the last that has a header."""
    return max((number for number, header in enumerate(sheet.headers or (), 1) if header), default=0)


def _filled_beyond(sheet: Sheet, header_width: int) -> BoolArray:
    filled = np.zeros(len(sheet.cells), dtype=bool)
    for position in range(header_width, sheet.column_count):
        filled |= (text_of(sheet.column(position)) != "").to_numpy()
    return filled


def _merely_cut_short(sheet: Sheet, widths: IntArray, full_width: int, needed: int) -> BoolArray:
    """The lines that lack only empty cells at their end, which some people and programs always leave off."""
    short = (widths < full_width) & (widths >= needed)
    if short.sum() > 1 and sheet.separator != " ":
        last_cells = sheet.keeping(widths == full_width).column(full_width - 1)
        writes_empty_cells = (text_of(last_cells) == "").any()
        if not writes_empty_cells:
            return short
    return np.zeros_like(short)


def check_line_widths(sheet: Sheet, needed: int) -> None:
    """Refuse a line of text whose cells may have slipped. Only the first ``needed`` cells hold numbers or times."""
    if sheet.widths is None or sheet.cells.empty:
        return
    widths = sheet.widths.to_numpy()
    header_width = _header_width(sheet)
    if header_width:
        # Separators at the end of every line are harmless. On one line alone they hide a cell that has been split.
        full_width = max(header_width, widths.min())
        expectation = f"under a header of {header_width}"
    else:
        full_width = int(np.bincount(widths).argmax())
        expectation = f"where most lines have {full_width}"

    bad = widths != full_width
    if header_width and sheet.separator in (",", " "):
        # These two also occur inside numbers and labels, so every line may have been split alike.
        bad |= _filled_beyond(sheet, header_width)
    bad &= ~_merely_cut_short(sheet, widths, full_width, needed)
    if bad.any():
        first = int(np.argmax(bad))
        raise DataError(
            f"{sheet.source}, line {sheet.cells.index[first]}: {counted(int(widths[first]), 'cell')} {expectation}. "
            "Give every line the same number of cells. Put quotes around any cell that holds the separator, and NA in "
            f"any empty cell. Or pick out the table with {option_hint('cells', '"A2:D40"')}."
        )
