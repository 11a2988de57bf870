"""A separate table of the standards' values, which may change on a date, as when a gas cylinder is replaced.

    label   x       x_sd   from
    STD2    228.4   0.1
    STD2    231.0   0.1    2024-03-01

Its dates are spelt as the record's are, or in ISO form.
"""

import os
from contextlib import suppress

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import is_missing, text_of
from dyncal_pymc.data.parsing.labels import parse_labels
from dyncal_pymc.data.parsing.numbers import parse_number_columns
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import TimeOptions, parse_time_column
from dyncal_pymc.errors import DataError
from dyncal_pymc.io.reading.column_roles import OBVIOUS_HEADERS, obvious_columns
from dyncal_pymc.io.reading.header_row import below_header
from dyncal_pymc.io.reading.line_widths import check_line_widths
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.sources import open_sheet

HEADERS = {
    "label": ["label|sample|standard", *OBVIOUS_HEADERS["sample"]],
    "x": ["x|value", *OBVIOUS_HEADERS["x"]],
    "since": ["(valid )?from|since|start", *OBVIOUS_HEADERS["time"]],
    "x_sd": ["x sd|sd|uncertainty"],
}


def _find_columns(sheet: Sheet) -> dict[str, int]:
    """The position of each column that the table has."""
    found = {name: obvious_columns(sheet.headers or [], patterns) for name, patterns in HEADERS.items()}
    is_ambiguous = any(len(positions) > 1 for positions in found.values())
    if is_ambiguous or not found["label"] or not found["x"] or sheet.cells.empty:
        raise DataError(
            f'{sheet.source}: a table of standards needs one column "label" and one column "x", and may have "from" '
            'and "x_sd". Give its columns these names.'
        )
    return {name: positions[0] for name, positions in found.items() if positions}


def _opened(source: object, sheet_name: str | int | None) -> Sheet:
    """A workbook's sheet is the one named; or else one called "standards"; or else the only one."""
    if sheet_name is None and isinstance(source, str | os.PathLike) and str(source).lower().endswith(".xlsx"):
        with suppress(DataError):
            return open_sheet(source, ReadOptions(sheet="standards"))
    try:
        return open_sheet(source, ReadOptions(sheet=sheet_name))
    except DataError as error:
        message = str(error).replace("sheet=", "standards_sheet=").replace("(--sheet)", "(--standards-sheet)")
        raise DataError(message) from None


def read_standards_table(source: object, options: ReadOptions) -> pd.DataFrame:
    """The columns ``label``, ``x``, ``x_sd`` and ``since``, which is NaN for a value that holds from the start."""
    sheet = _opened(source, options.standards_sheet)
    if options.decimal and sheet.separator not in (",", ""):
        # The user's mark is for the readings, so it counts here only where the table shows none.
        sheet.shown_elsewhere = {f"decimal {sheet.separator}": [options.decimal]}
    sheet, _ = below_header(sheet, ReadOptions(header=True), is_standard=lambda label: False)
    positions = _find_columns(sheet)
    check_line_widths(sheet, positions["x"] + 1)
    cells = {name: sheet.column(position) for name, position in positions.items()}

    table = pd.DataFrame({"label": parse_labels(cells["label"]), "x_sd": np.nan, "since": np.nan})
    numeric: list[str] = [name for name in ("x", "x_sd") if name in cells]
    parsed = parse_number_columns(
        sheet, [cells[name] for name in numeric], roles=["value"] * len(numeric), decimal=None
    )
    for name, values in zip(numeric, parsed, strict=True):
        table[name] = values

    faults = {"x": table.x.isna(), "label": table.label == "", "x_sd": table.x_sd < 0}
    for name, bad in faults.items():
        if bad.any():
            sheet.refuse(cells[name], bad, "is not allowed in a table of standards. Correct it.")

    if "since" in cells:
        dated = ~is_missing(text_of(cells["since"]))
        if dated.any():
            for_times = TimeOptions(dayfirst=options.dayfirst)
            table["since"] = parse_time_column(sheet.keeping(dated), [positions["since"]], for_times)
    return table
