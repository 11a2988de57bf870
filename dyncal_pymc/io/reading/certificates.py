"""A table of the standards' values, which may change on a date, as when a gas cylinder is replaced."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError
from dyncal_pymc.io.reading.headers import OBVIOUS, obvious
from dyncal_pymc.io.reading.labels import labels
from dyncal_pymc.io.reading.numbers import numbers
from dyncal_pymc.io.reading.request import Request
from dyncal_pymc.io.reading.sheet import is_missing, text_of
from dyncal_pymc.io.reading.sources import open_sheet
from dyncal_pymc.io.reading.structure import check_widths, find_header
from dyncal_pymc.io.reading.times import read_times

HEADERS = {
    "label": ["label|sample|standard", *OBVIOUS["sample"]],
    "x": ["x|value", *OBVIOUS["x"]],
    "since": ["(valid )?from|since|start", *OBVIOUS["time"]],
    "x_sd": ["x sd|sd|uncertainty"],
}


def read_certificates(request: Request) -> pd.DataFrame:
    """The table that ``Standards`` holds. Its dates are spelt as the record's are, or in ISO form."""
    sheet = find_header(open_sheet(request.standards, Request()), Request(header=True), lambda _: False)
    found = {role: obvious(sheet.headers or [], groups) for role, groups in HEADERS.items()}
    if not (found["label"] and found["x"] and len(sheet.cells)) or max(map(len, found.values())) > 1:
        raise DataError(
            f'{sheet.source}: a table of standards has one column each of "label" and "x", and may have "from" and '
            '"x_sd". Name its columns so.'
        )
    check_widths(sheet, found["x"][0] + 1)
    table = pd.DataFrame({"label": labels(sheet.column(found["label"][0])), "x_sd": np.nan, "since": np.nan})
    roles = [role for role in ("x", "x_sd") if found[role]]
    for role, values in zip(roles, numbers(sheet, [("", sheet.column(found[r][0])) for r in roles], None), strict=True):
        table[role] = values
    for role, bad in {"x": table.x.isna(), "label": table.label == "", "x_sd": table.x_sd < 0}.items():
        if bad.any():
            sheet.refuse(sheet.column(found[role][0]), bad, "cannot stand in a table of standards. Correct it.")
    if found["since"] and (dated := ~is_missing(text_of(sheet.column(found["since"][0])))).any():
        spelling = replace(Request(), dayfirst=request.dayfirst)
        table["since"] = read_times(sheet.keeping(dated), found["since"], spelling)
    return table
