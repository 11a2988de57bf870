"""The wide layout: a row for each calibration, and a column for each standard or unknown."""

import re

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.headers import UNIT
from dyncal_pymc.io.reading.labels import Standards, key, labels, values_of
from dyncal_pymc.io.reading.numbers import is_no_reading, is_number, numbers
from dyncal_pymc.io.reading.request import GIVE, Request
from dyncal_pymc.io.reading.sheet import Sheet, text_of


def _value_and_unit(header: str) -> tuple[str, str] | None:
    found = re.fullmatch(rf"(?:x ?= ?)?(.*?[0-9]) ?[(\[]?({UNIT})?[)\]]?", key(header[:100]))
    return (found[1], found[2] or "") if found and is_number(found[1]) else None


def standard_columns(sheet: Sheet, standards: Standards, request: Request) -> list[int]:
    """The columns that are headed by a standard's label, or if none is given, by a value."""
    fits = standards.names if request.by_label else _value_and_unit
    return [j for j, header in enumerate(sheet.headers or ()) if header and fits(header)]


def unknown_columns(sheet: Sheet, free: list[int]) -> list[int]:
    """Those that have a header and hold any reading."""
    found = []
    for j in free:
        cells = text_of(sheet.column(j)).unique()[:1000]
        if (sheet.headers or [])[j] and any(is_number(cell) or (cell and is_no_reading(cell)) for cell in cells):
            found.append(j)
    return found


def lengthen(
    sheet: Sheet, known: list[int], unknown: list[int], sample: list[int], request: Request
) -> tuple[pd.DataFrame, pd.Series]:
    """``x``, ``y`` and ``sample`` for each cell, indexed by its row, and each cell's place in words."""
    if not known:
        raise DataError(f"{sheet.source}: no header is a standard's value. Head each by its value, or give {GIVE}.")
    columns, values = sorted(known + unknown), np.full(sheet.cells.shape[1], np.nan)
    responses = numbers(sheet, [("y", sheet.column(j)) for j in columns], request.decimal)
    if not request.by_label:
        headed = [_value_and_unit(sheet.title(j)) or ("", "") for j in known]
        if len({unit for _, unit in headed} - {""}) > 1:
            raise DataError(f"{sheet.source}: the standards' headers are in different units. Give them in one.")
        decimal = request.decimal or ("," if "Numbers have decimal commas." in sheet.notes else None)
        dotted = sheet.separator == "" or any(re.fullmatch(r"0?\.\d+|\d+\.\d\d?", value) for value, _ in headed)
        values[known] = values_of(sheet, [value for value, _ in headed], "header", None if dotted else decimal)

    parts = []
    for j, y in zip(columns, responses, strict=True):
        own = j in unknown and sample
        label = labels(sheet.column(sample[0])) if own else "" if np.isfinite(values[j]) else sheet.title(j)
        if own and len(unknown) > 1 and len({sheet.title(k) for k in unknown}) > 1:
            label = (labels(sheet.column(sample[0])) + f" {sheet.title(j)}").str.strip()
        place = f"{sheet.unit} " + y.index.astype("str") + f", column {quoted(sheet.title(j))}"
        part = pd.DataFrame({"x": values[j], "y": y, "sample": label, "place": place})
        # In a column that is mostly empty, an empty cell is a sample that was not there to read.
        empty = text_of(sheet.column(j)) == ""
        parts.append(part[~empty] if j in unknown and empty.mean() > 0.5 else part)
    table = pd.concat(parts).sort_index(kind="stable").astype({"sample": "str"})
    names = [listed([quoted(sheet.title(j), 30) for j in some], 8) or "no column" for some in (known, unknown)]
    sheet.notes.append(f"The table is wide, with standards in {names[0]} and unknowns in {names[1]}.")
    return table, table.pop("place")
