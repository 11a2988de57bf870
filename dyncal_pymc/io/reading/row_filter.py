"""``where`` and ``missing``: the rows that the user keeps, and the cells that the user empties.

analyte=NH3      the cell is this text, whatever its case. Several about one column are alternatives.
type!=rinse      it is not
Inj Nr>3         it is a number above this. The others are >=, < and <=.
"""

import operator
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.numbers import is_number, parse_entries, parse_numbers, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import cell_text, is_numeric, label_key, text_of
from dyncal_pymc.errors import DataError, counted, listed, quoted, spelled
from dyncal_pymc.io.reading.columns import columns_named, find_column
from dyncal_pymc.options.declaring import as_list
from dyncal_pymc.options.reading import NONE, Column, ReadOptions

COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


class Condition(NamedTuple):
    """Keep the rows in which ``column`` stands to ``values`` as ``sign`` says."""

    column: Column
    sign: str
    values: list[str]


def _parse_condition(text: str) -> tuple[str, str, str]:
    comparison = re.fullmatch(r"([^=]*[^=<>])([<>]=?)([^=<>]+)", text)
    if comparison and is_number(comparison[3].strip()):
        return comparison[1].strip(), comparison[2], comparison[3].strip()
    equality = re.fullmatch(r"(?s)([^=]*?[^=!<> ]) *(!?=)(.*)", text)
    if not equality:
        raise DataError(f"where cannot be {quoted(text)}. Write it as analyte=NH3, type!=rinse or Inj>3.")
    return equality[1].strip(), equality[2], equality[3].strip()


def conditions_of(options: ReadOptions) -> list[Condition]:
    """Return ``where``, in whichever form it was given."""
    if isinstance(options.where, Mapping):
        return [Condition(name, "=", list(map(cell_text, as_list(kept)))) for name, kept in options.where.items()]
    gathered: dict[tuple[str, str], list[str]] = {}
    for column, sign, value in map(_parse_condition, map(str, as_list(options.where))):
        gathered.setdefault((column, sign), []).append(value)
    return [Condition(column, sign, values) for (column, sign), values in gathered.items()]


def as_texts(conditions: list[Condition]) -> list[str]:
    """Return the conditions as ``where`` takes them."""
    return [f"{condition.column}{condition.sign}{value}" for condition in conditions for value in condition.values]


def where_also(condition: Condition, options: ReadOptions) -> str:
    """Spell ``where`` with one more condition. A new ``where`` replaces that of a fit or of a file of settings."""
    return spelled("where", *as_texts([*conditions_of(options), condition]))


def is_picked_from(sheet: Sheet, position: int) -> bool:
    """Return whether the user has listed the values to keep in a column."""
    picked = [condition.column for condition in conditions_of(sheet.options) if condition.sign == "="]
    return any(columns_named(sheet, name) == [position] for name in picked)


def _holds_a_code(cells: pd.Series, options: ReadOptions) -> pd.Series:
    codes = pd.Series(
        [code for code in map(cell_text, as_list(options.missing)) if code not in ("", NONE)], dtype="str"
    )
    # A code such as −99.9 has other last digits once it has been a float32.
    is_equal = np.isclose(rough_numbers(cells).to_numpy()[:, None], rough_numbers(codes), rtol=1e-7, atol=0)
    is_spelled = False if is_numeric(cells) else text_of(cells).str.lower().isin(codes.str.lower())
    return pd.Series(is_equal.any(axis=1), cells.index) | is_spelled


def without_codes(sheet: Sheet, positions: list[int]) -> Sheet:
    """Return the sheet with the user's codes emptied in these columns. They then mean what an empty cell does."""
    for position in positions if sheet.options.missing is not None else ():
        is_code = _holds_a_code(sheet.column(position), sheet.options)
        if is_code.any():
            cells = counted(int(is_code.sum()), "cell")
            sheet.notes.append(f"Column {sheet.titles([position])} has a missing-value code in {cells}.")
            sheet = sheet.emptied(position, is_code)
    return sheet


def _compared(sheet: Sheet, cells: pd.Series, condition: Condition) -> pd.Series:
    numbers = parse_numbers(sheet, cells[rough_numbers(cells).notna() & ~_holds_a_code(cells, sheet.options)])
    if len(cells) and numbers.empty:
        raise sheet.error(f"column {quoted(cells.name)} has no numbers to compare. Correct {spelled('where')}.")
    if dropped := len(cells) - len(numbers):
        sheet.notes.append(f"The filter drops {counted(dropped, 'row')} with no number in {quoted(cells.name)}.")
    limits = parse_entries(condition.values, "where", None)
    return COMPARISONS[condition.sign](numbers.reindex(cells.index).to_numpy()[:, None], limits).all(axis=1)


def _equal(sheet: Sheet, cells: pd.Series, condition: Condition) -> pd.Series:
    def key_of(text: str) -> str:
        # 3.0 is 3, though 3.000 may not be.
        return re.sub(r"^(-?[0-9]+)[.,](00?|0{4,})$", r"\1", label_key(text))

    text = text_of(cells)
    keys = text.map({cell: key_of(cell) for cell in text.unique()})
    for value in condition.values if condition.sign == "=" else ():
        if not (keys == key_of(value)).any():
            held = listed([quoted(cell, 30) for cell in text.unique()], 8)
            place = f"in column {quoted(text.name)}"
            raise sheet.error(f"no row has {quoted(value)} {place}. It holds {held}. Correct {spelled('where')}.")
    return keys.isin(map(key_of, condition.values)) == (condition.sign == "=")


def filter_rows(sheet: Sheet, conditions: list[Condition]) -> Sheet:
    """Return the rows that meet every condition."""
    count_before = len(sheet.cells)
    for condition in conditions:
        cells = sheet.column(find_column(sheet, condition.column, "where"))
        test = _compared if condition.sign in COMPARISONS else _equal
        sheet = sheet.keeping(test(sheet, cells, condition))
    if conditions:
        sheet.notes.append(f"The filter keeps {len(sheet.cells):,} of {counted(count_before, 'row')}.")
    return sheet
