"""The wide layout, with a row for each calibration and a column for each standard or unknown.

    time   0 ppm   5 ppm   10 ppm   well 7
    1      0.1     5.2     9.9      3.3

A standard's column is headed by its value, or by a label whose value the user gives.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.header_text import UNIT
from dyncal_pymc.data.parsing.labels import label_key, parse_labels
from dyncal_pymc.data.parsing.numbers import (
    ERROR_VALUE,
    is_no_reading,
    is_number,
    is_value,
    parse_entries,
    parse_number_columns,
    shown_marks,
)
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import most_cells
from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.meaning.non_detects import with_limits
from dyncal_pymc.io.reading.options import STANDARDS_HINT, ReadOptions
from dyncal_pymc.io.reading.standards_by_label import LabelledStandards

# Such as "5", "5 ppm" or "x = 5 (ppm)".
_VALUE_HEADER = re.compile(rf"(?:x ?= ?)?(?P<value>.*?[0-9]) ?[(\[]?(?P<unit>{UNIT})?[)\]]?")
# A point that cannot be one between thousands.
_HAS_DECIMAL_POINT = re.compile(r"0?\.\d+|\d+\.\d\d?")


class _Quantity(NamedTuple):
    value: str
    unit: str


def _quantity_in(header: str) -> _Quantity | None:
    match = _VALUE_HEADER.fullmatch(label_key(header[:100]))
    if match is None or not is_value(match["value"]):
        return None
    return _Quantity(match["value"], match["unit"] or "")


def standard_columns(sheet: Sheet, free: list[int], standards: LabelledStandards, options: ReadOptions) -> list[int]:
    """Those of the ``free`` columns that are headed by a standard's label, or if none is given, by a value."""
    headers = sheet.headers or []
    headed = [position for position in free if headers[position]]
    if options.by_label:
        return [position for position in headed if standards.is_standard(headers[position])]
    return [position for position in headed if _quantity_in(headers[position])]


def _is_no_value(cell: str) -> bool:
    return not (is_number(cell) or is_no_reading(cell))


def _holds_a_reading(cells: pd.Series) -> bool:
    distinct = text_of(cells).unique()[:1000]
    return any(not _is_no_value(cell) for cell in distinct if cell)


def unknown_columns(sheet: Sheet, free: list[int]) -> list[int]:
    """Those of the ``free`` columns that have a header, and hold readings and not mostly words."""
    headers = sheet.headers or []
    headed = [position for position in free if headers[position]]
    of_words = [position for position in headed if most_cells(sheet.column(position), _is_no_value)]
    if of_words:
        sheet.notes.append(f"Columns skipped because they hold text: {_titles(sheet, of_words)}.")
    return [position for position in headed if position not in of_words and _holds_a_reading(sheet.column(position))]


def _values_in_headers(sheet: Sheet, positions: list[int], decimal: str | None) -> dict[int, float]:
    """Each standard's value, by the position of its column."""
    quantities = [_quantity_in(sheet.title(position)) or _Quantity("", "") for position in positions]
    if len({quantity.unit for quantity in quantities if quantity.unit}) > 1:
        raise DataError(
            f"{sheet.source}: the standards' headers are in different units. Give them all in the same unit."
        )
    written = [quantity.value for quantity in quantities]

    # Headers are often typed by hand, and need not have the decimal mark of the cells below them.
    if sheet.separator == "" or any(_HAS_DECIMAL_POINT.fullmatch(value) for value in written):
        decimal = None
    elif decimal is None and shown_marks(sheet) == [","]:
        decimal = ","
    values = parse_entries(written, name="header", source=sheet.source, decimal=decimal, beside=sheet)
    return dict(zip(positions, values, strict=True))


def _labels_of_unknowns(sheet: Sheet, position: int, unknowns: list[int], sample: list[int]) -> pd.Series | str:
    """The column's header; or the label in each row, with that header too if there are others to tell it from."""
    if not sample:
        return sheet.title(position)
    labels = parse_labels(sheet.column(sample[0]))
    if len({sheet.title(other) for other in unknowns}) == 1:
        return labels
    return (labels + f" {sheet.title(position)}").str.strip()


def _titles(sheet: Sheet, positions: list[int]) -> str:
    return listed([quoted(sheet.title(position), 30) for position in positions], 8) or "no column"


def read_wide(
    sheet: Sheet, standards: list[int], unknowns: list[int], sample: list[int], options: ReadOptions
) -> pd.DataFrame:
    """``x``, ``y``, ``sample`` and ``place``, in words, for each cell of these columns. The index is the cell's row."""
    if not standards:
        raise DataError(
            f"{sheet.source}: no header is a standard's value. Use each standard's value as its column header, or give "
            f"{STANDARDS_HINT}."
        )
    positions = sorted(standards + unknowns)
    columns = [sheet.column(position) for position in positions]
    responses = parse_number_columns(sheet, columns, ["y"] * len(columns), options.decimal)
    # Standards that are known by label get their values later, as they do in a long table.
    values = {} if options.by_label else _values_in_headers(sheet, standards, options.decimal)

    parts = []
    for position, cells, y in zip(positions, columns, responses, strict=True):
        title = sheet.title(position)
        if ERROR_VALUE.fullmatch(title):
            raise DataError(
                f"{sheet.source}: the header of column {position + 1} is a spreadsheet's error value, {quoted(title)}. "
                "Write the standard's value or the sample's name there."
            )
        if position in unknowns:
            label = _labels_of_unknowns(sheet, position, unknowns, sample)
        else:
            label = title if options.by_label else ""
        place = f"{sheet.row_noun} " + y.index.astype("str") + f", column {quoted(title)}"
        part = pd.DataFrame({"x": values.get(position, np.nan), "y": y, "sample": label, "place": place})
        part = part.assign(**with_limits(sheet, cells, y, options))
        if position in unknowns:
            # In a column that is mostly empty, an empty cell is a sample that was not there to read.
            empty = text_of(cells) == ""
            if empty.mean() > 0.5:
                part = part[~empty]
        parts.append(part)

    sheet.notes.append(
        f"The table is wide, with standards in {_titles(sheet, standards)} and unknowns in {_titles(sheet, unknowns)}."
    )
    return pd.concat(parts).sort_index(kind="stable").astype({"sample": "str"})
