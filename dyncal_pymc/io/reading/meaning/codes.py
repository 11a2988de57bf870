"""``missing``: words and numbers with which an instrument says that nothing is there.

A logger may write −200 for a failed reading, or −10 as the value of air. Such a cell is emptied before it is parsed. It
then means what an empty cell does: no reading in ``y``, and an unknown in ``x``. Labels and times are left alone.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.parsing.cells import cell_text, is_numeric, text_of
from dyncal_pymc.data.parsing.numbers import rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, option_hint, quoted
from dyncal_pymc.io.reading.options import ReadOptions, as_list

# Numbers that are far more often codes than readings.
USUAL_CODES = (-999.0, -999.9, -999.99, -999.999, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
# These could be a standard's value, but are seldom a response.
CODES_FOR_RESPONSES = (-99.0, -99.9, -99.99, -200.0, *USUAL_CODES)


def holds_a_code(cells: pd.Series, options: ReadOptions) -> BoolArray:
    codes = [text for text in map(cell_text, as_list(options.missing)) if text]
    if not codes:
        return np.zeros(len(cells), dtype=bool)
    numbers = rough_numbers(cells)
    coded = np.zeros(len(cells), dtype=bool)
    for code in rough_numbers(pd.Series(codes, dtype="str")):
        # A code such as −99.9 has other last digits once it has been a float32.
        coded |= np.isclose(numbers, code, rtol=1e-7, atol=0)
    if not is_numeric(cells):
        coded |= text_of(cells).str.lower().isin([code.lower() for code in codes]).to_numpy()
    return coded


def without_codes(sheet: Sheet, positions: list[int], options: ReadOptions) -> Sheet:
    """The sheet with the user's codes emptied in these columns."""
    if options.missing is None:
        return sheet
    for position in positions:
        coded = holds_a_code(sheet.column(position), options)
        if coded.any():
            cells = counted(int(coded.sum()), "cell")
            sheet.notes.append(f"Column {quoted(sheet.title(position))} has a missing-value code in {cells}.")
        sheet = sheet.emptied(position, coded)
    return sheet


def warn_of_usual_codes(sheet: Sheet, table: pd.DataFrame) -> None:
    """Warn of a number such as −9999 that was taken at its word, unless others lie near it."""
    for name, meaning, codes in (("x", "standard's value", USUAL_CODES), ("y", "response", CODES_FOR_RESPONSES)):
        values = table[name].to_numpy()
        far_below_zero = values[values < max(codes) / 10]
        if len(far_below_zero) and np.isin(far_below_zero, codes).all():
            code = f"{far_below_zero[0]:g}"
            sheet.warn(
                f"{code} is taken as a {meaning} in {counted(len(far_below_zero), 'row')}. If it is a missing-value "
                f"code, give {option_hint('missing', f'[{code}]')}."
            )
