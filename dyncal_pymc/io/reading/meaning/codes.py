"""``missing``: words and numbers with which an instrument says that nothing is there.

A logger may write −200 for a failed reading, or −10 as the value of air. Such a cell is emptied before it is parsed. It
then means what an empty cell does: no reading in ``y``, and an unknown in ``x``. Labels and times are left alone.

A usual code that the user has not named is refused, unless it is credible as a value.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.censoring import censored_sides
from dyncal_pymc.data.parsing.cells import cell_text, is_numeric, text_of
from dyncal_pymc.data.parsing.numbers import parse_numbers, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import counted, quoted
from dyncal_pymc.io.reading.options import NONE, ReadOptions, as_list, spelled

_NINES = [float("9" * digits + decimals) for digits in range(3, 11) for decimals in ("", ".9", ".99", ".999", ".9999")]
_OTHERS = [-99, -99.9, -99.99, -200, -888, -6999, -7777, -8888, -32767, -32768, 9.9e37, -9.9e37, 9.91e37]
USUAL_CODES = np.array([*_NINES, *np.negative(_NINES), *_OTHERS])
# A standard is on the line of the others if it misses by less than this share of its distance from their mean.
MISS = 0.2


def holds_a_code(cells: pd.Series, options: ReadOptions) -> BoolArray:
    codes = [text for text in map(cell_text, as_list(options.missing)) if text not in ("", NONE)]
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


def _on_the_line(table: pd.DataFrame) -> BoolArray:
    """Return which rows are standards that lie near the line through those that have no usual code, in x or log x."""
    x, y = table.x.to_numpy(), table.y.to_numpy()
    ordinary = np.isfinite(x + y) & ~np.isin(x, USUAL_CODES) & ~np.isin(y, USUAL_CODES)
    if len(np.unique(x[ordinary])) < 2:
        return np.zeros(len(table), dtype=bool)
    axes = [x, np.log(np.where(x > 0, x, np.nan))] if x[ordinary].min() > 0 else [x]
    rises = [np.polyfit(axis[ordinary], y[ordinary], 1)[0] * (axis - axis[ordinary].mean()) for axis in axes]
    return np.asarray((np.abs(y - y[ordinary].mean() - rises) < MISS * np.abs(rises)).any(axis=0))


def _likely_codes(table: pd.DataFrame, name: str) -> BoolArray:
    """Return which values of a column are usual codes that lie over twice as far out as any other value."""
    values = table[name].to_numpy()
    is_code = np.isin(values, USUAL_CODES)
    others = values[~is_code & np.isfinite(values)]
    is_far = (values > 2 * others.max(initial=0)) | (values < 2 * others.min(initial=0))
    if name == "x":
        # Values are chosen by people, who seldom choose 9999 and often choose −200.
        is_far = (is_far & (values != -200)) | (np.abs(values) >= 9999)
    return np.asarray(is_code & is_far & ~(_on_the_line(table) & (name in ("x", "y"))))


def _undivided(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(y=table.y * table.get("internal_standard", 1))


def refuse_usual_codes(
    sheet: Sheet, table: pd.DataFrame, name: str, positions: list[int], options: ReadOptions
) -> None:
    """Refuse a number such as −9999 in the table's column ``name``, which was read from these of the sheet's."""
    named = as_list(options.missing)
    if NONE in named or not table[name].isin(USUAL_CODES).any():
        return
    earlier = options.purpose.earlier
    record = table if earlier is None else pd.concat([table, _undivided(earlier.table)])
    is_likely = _likely_codes(record, name)[: len(table)] & (censored_sides(table) == 0)
    for cells in map(sheet.column, positions):
        is_code = parse_numbers(sheet.copy(), cells, options.decimal, name).isin(table[name][is_likely])
        if is_code.any():
            use = f"To read such cells as empty, give {spelled('missing', *named, cell_text(cells[is_code].iloc[0]))}"
            decline = f"If it is a real value, give {spelled('missing', *named, NONE)}"
            sheet.refuse(cells, is_code, f"looks like a code for a missing value. {use}. {decline}.")
