"""``where``: keeping some of the rows, as when one export holds several analytes.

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

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.data.parsing.cells import cell_text, text_of
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.numbers import holds_number, is_number, parse_entries, parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, counted, listed, option_hint, quoted
from dyncal_pymc.io.reading.column_roles import column_or_none, find_column
from dyncal_pymc.io.reading.meaning.codes import holds_a_code
from dyncal_pymc.io.reading.options import Column, ReadOptions, as_list, spelled

WHERE_HINT = option_hint("where", "…")
COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_COMPARISON = re.compile(r"(?P<column>[^=]*[^=<>])(?P<sign>[<>]=?)(?P<value>[^=<>]+)")


class Condition(NamedTuple):
    """Keep the rows in which ``column`` stands to ``values`` as ``sign`` says."""

    column: Column
    sign: str
    values: list[str]


def _parse_condition(text: str) -> tuple[str, str, str]:
    comparison = _COMPARISON.fullmatch(text)
    if comparison and is_number(comparison["value"].strip()):
        return comparison["column"].strip(), comparison["sign"], comparison["value"].strip()
    left, equals, value = text.partition("=")
    if not equals or not left.strip("! ") or left.endswith(("<", ">")):
        raise DataError(
            f"where cannot be {quoted(text)}. Write it as analyte=NH3, or type!=rinse; or with a number, as Inj>3."
        )
    return left.removesuffix("!").strip(), "!=" if left.endswith("!") else "=", value.strip()


def conditions_of(options: ReadOptions) -> list[Condition]:
    """``where``, in whichever form it was given."""
    if isinstance(options.where, Mapping):
        texts = {column: [cell_text(value) for value in as_list(values)] for column, values in options.where.items()}
        return [Condition(column, "=", values) for column, values in texts.items()]
    gathered: dict[tuple[str, str], list[str]] = {}
    for text in as_list(options.where):
        column, sign, value = _parse_condition(str(text))
        gathered.setdefault((column, sign), []).append(value)
    return [Condition(column, sign, values) for (column, sign), values in gathered.items()]


def as_texts(conditions: list[Condition]) -> list[str]:
    """Return the conditions as ``where`` takes them."""
    return [f"{condition.column}{condition.sign}{value}" for condition in conditions for value in condition.values]


def where_also(condition: Condition, options: ReadOptions) -> str:
    """Spell ``where`` with one more condition. A new ``where`` replaces that of a fit or of a file of settings."""
    return spelled("where", *as_texts([*conditions_of(options), condition]))


def is_picked_from(sheet: Sheet, position: int, options: ReadOptions) -> bool:
    """Return whether the user has listed the values to keep in a column."""
    picked = [condition.column for condition in conditions_of(options) if condition.sign == "="]
    return any(column_or_none(sheet, name) == position for name in picked)


def _numbers_in(sheet: Sheet, cells: pd.Series, options: ReadOptions) -> FloatArray:
    """NaN for a cell that is no number, or is a code for nothing."""
    are_numbers = holds_number(cells) & ~holds_a_code(cells, options)
    numbers = np.full(len(cells), np.nan)
    if are_numbers.any():
        numbers[are_numbers] = parse_numbers(sheet, cells[are_numbers], options.decimal)
    return numbers


def _compared(sheet: Sheet, cells: pd.Series, condition: Condition, options: ReadOptions) -> BoolArray:
    numbers = _numbers_in(sheet, cells, options)
    if len(numbers) and np.isnan(numbers).all():
        raise DataError(f"{sheet.source}: column {quoted(cells.name)} has no numbers to compare. Correct {WHERE_HINT}.")
    without_number = int(np.isnan(numbers).sum())
    if without_number:
        sheet.notes.append(f"The filter drops {counted(without_number, 'row')} with no number in {quoted(cells.name)}.")
    limits = parse_entries(condition.values, name=str(cells.name), source="where", decimal=None)
    return np.asarray(COMPARISONS[condition.sign](numbers[:, None], limits).all(axis=1))


def _spellings(value: str, keys: dict[str, str]) -> list[str]:
    """The cells that are this value. ``keys`` has each distinct cell's. 3.0 is 3, though 3.000 may not be."""
    key = label_key(value)
    with_zeros = re.compile(rf"{key}[.,]0{{1,2}}|{key}[.,]0{{4,}}") if re.fullmatch("-?[0-9]+", key) else None
    return [cell for cell, own in keys.items() if own == key or (with_zeros and with_zeros.fullmatch(own))]


def _equal(sheet: Sheet, cells: pd.Series, condition: Condition, options: ReadOptions) -> BoolArray:
    text = text_of(cells)
    keys = {cell: label_key(cell) for cell in text.unique()}
    spellings = {value: _spellings(value, keys) for value in condition.values}
    for value in condition.values:
        if condition.sign == "=" and not spellings[value]:
            raise DataError(
                f"{sheet.source}: no row has {quoted(value)} in column {quoted(text.name)}. It holds "
                f"{listed([quoted(cell, 30) for cell in keys], 8)}. Correct {WHERE_HINT}."
            )
    matches = text.isin([cell for cells in spellings.values() for cell in cells]).to_numpy()
    return np.asarray(matches if condition.sign == "=" else ~matches)


def filter_rows(sheet: Sheet, conditions: list[Condition], options: ReadOptions) -> Sheet:
    """The rows that meet every condition."""
    if not conditions:
        return sheet
    count_before = len(sheet.cells)
    for condition in conditions:
        cells = sheet.column(find_column(sheet, condition.column, WHERE_HINT))
        test = _compared if condition.sign in COMPARISONS else _equal
        sheet = sheet.keeping(test(sheet, cells, condition, options))
    sheet.notes.append(f"The filter keeps {len(sheet.cells):,} of {counted(count_before, 'row')}.")
    return sheet
