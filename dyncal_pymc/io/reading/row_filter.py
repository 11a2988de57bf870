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
from dyncal_pymc.io.reading.column_roles import find_column
from dyncal_pymc.io.reading.options import Column, ReadOptions, as_list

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


def _numbers_in(sheet: Sheet, cells: pd.Series, decimal: str | None) -> FloatArray:
    """NaN for a cell that is no number."""
    are_numbers = holds_number(cells)
    numbers = np.full(len(cells), np.nan)
    if are_numbers.any():
        numbers[are_numbers] = parse_numbers(sheet, cells[are_numbers], decimal)
    return numbers


def _compared(sheet: Sheet, cells: pd.Series, condition: Condition, decimal: str | None) -> BoolArray:
    numbers = _numbers_in(sheet, cells, decimal)
    if len(numbers) and np.isnan(numbers).all():
        raise DataError(f"{sheet.source}: column {quoted(cells.name)} has no numbers to compare. Correct {WHERE_HINT}.")
    without_number = int(np.isnan(numbers).sum())
    if without_number:
        sheet.notes.append(f"The filter drops {counted(without_number, 'row')} with no number in {quoted(cells.name)}.")
    limits = parse_entries(condition.values, name=str(cells.name), source="where", decimal=None)
    return np.asarray(COMPARISONS[condition.sign](numbers[:, None], limits).all(axis=1))


def _equal(sheet: Sheet, cells: pd.Series, condition: Condition, decimal: str | None) -> BoolArray:
    text = text_of(cells)
    keys = {cell: label_key(cell) for cell in text.unique()}
    stated_keys = {label_key(value) for value in condition.values}
    matches = text.isin([cell for cell, key in keys.items() if key in stated_keys]).to_numpy()
    if condition.sign == "!=":
        return np.asarray(~matches)

    for value in condition.values:
        if label_key(value) in keys.values():
            continue
        same_number = np.zeros(len(text), dtype=bool)
        if is_number(value):
            number = parse_entries([value], name=str(cells.name), source="where", decimal=None)
            same_number = _numbers_in(sheet, cells, decimal) == number
        if not same_number.any():
            raise DataError(
                f"{sheet.source}: no row has {quoted(value)} in column {quoted(text.name)}. It holds "
                f"{listed([quoted(cell, 30) for cell in keys], 8)}. Correct {WHERE_HINT}."
            )
        matches = matches | same_number
    return np.asarray(matches)


def filter_rows(sheet: Sheet, conditions: list[Condition], decimal: str | None) -> Sheet:
    """The rows that meet every condition."""
    if not conditions:
        return sheet
    count_before = len(sheet.cells)
    for condition in conditions:
        cells = sheet.column(find_column(sheet, condition.column, WHERE_HINT))
        test = _compared if condition.sign in COMPARISONS else _equal
        sheet = sheet.keeping(test(sheet, cells, condition, decimal))
    sheet.notes.append(f"The filter keeps {len(sheet.cells):,} of {counted(count_before, 'row')}.")
    return sheet
