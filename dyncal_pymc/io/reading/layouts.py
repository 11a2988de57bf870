"""The values, responses and labels of a table, in either of its layouts.

    time   x    y     sample               time   0 ppm   5 ppm   well 7
    1      0    0.1                        1      0.1     5.2     3.3
    1      5    5.2
    1           3.3   well 7

The long one is that of ``Data.table`` itself. In the wide one, a standard's column is headed by its value, or by a
label whose value the user gives.
"""

import re

import numpy as np
import pandas as pd

from dyncal_pymc.data.censoring import CENSORED, measured
from dyncal_pymc.data.parsing import numbers
from dyncal_pymc.data.parsing.numbers import is_no_reading, is_number, is_value, parse_numbers, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import UNIT, is_empty, is_numeric, label_key, most_cells, parse_labels, text_of
from dyncal_pymc.errors import DataError, counted, listed, quoted, spelled
from dyncal_pymc.options.reading import NONE, STANDARDS_HINT

SIDES = {"<": -1.0, "≤": -1.0, ">": 1.0, "≥": 1.0}
# Such as "5", "5 ppm" or "x = 5 (ppm)".
_VALUE_HEADER = re.compile(rf"(?:x ?= ?)?(?P<value>.*?[0-9]) ?[(\[]?(?P<unit>{UNIT})?[)\]]?")


def _responses(sheet: Sheet, cells: pd.Series) -> pd.DataFrame:
    """Return ``y``, and ``y_censored`` if some cell is only a limit: ``<0.05``, or a word whose limit the user gave."""
    y = parse_numbers(sheet, cells, "y")
    if is_numeric(cells) or y.notna().all():
        return pd.DataFrame({"y": y})
    text = text_of(cells[y.isna()])
    is_non_detect = text.isin(filter(numbers.NOT_DETECTED.fullmatch, text.unique()))
    for word in text[is_non_detect].head(1) if sheet.options.non_detect is None else ():
        # If such readings were dropped, their replicates would read too high.
        example = spelled("non_detect", ">40" if numbers.NO_AMPLIFICATION.fullmatch(word) else "<0.05")
        use = f"To use it, give your method's limit of the response, as in {example}"
        decline = f"To leave such readings out, give {spelled('non_detect', NONE)}"
        sheet.refuse(text, is_non_detect, f"is a non-detect. {use}. {decline}.")
    text = text.mask(is_non_detect, sheet.options.non_detect)
    sides = text.str[:1].map(SIDES).dropna()
    written = text[sides.index].str.lstrip("<>≤≥= ")
    limits = rough_numbers(written, numbers.decimal_mark(sheet, written))
    # "<0" says only that the reading is off the scale.
    limits = limits[np.isfinite(limits) & (limits != 0)]
    if limits.empty:
        return pd.DataFrame({"y": y})
    return pd.DataFrame({"y": y.fillna(limits), CENSORED: sides[limits.index].astype(float)}, y.index)


def note_limits(sheet: Sheet, table: pd.DataFrame) -> None:
    censored = table.dropna(subset=["y", CENSORED]) if CENSORED in table else table.iloc[:0]
    if censored.empty:
        return
    bounds = censored[[CENSORED, "y"]].drop_duplicates().itertuples(index=False)
    shown = listed([f"{'above' if side > 0 else 'below'} {limit:g}" for side, limit in bounds], 4)
    sheet.notes.append(f"In {counted(len(censored), 'reading')}, the response is known only as a limit: {shown}.")
    limit = sheet.options.non_detect
    if limit in (None, NONE):
        return
    responses = measured(table).y
    ends = (responses.min(), responses.max())
    if all((censored[CENSORED] * (end - censored.y) > 0).all() for end in ends):
        raise DataError(
            f"{sheet.source}: every measured response lies beyond the limit {spelled('non_detect', limit)}. Check the "
            "direction of its sign, and give it in the units of the response."
        )
    if (censored[CENSORED] * (responses.median() - censored.y) > 0).all():
        text = (
            f"most measured responses lie beyond the limit non_detect={quoted(limit)}. Check the direction of its sign."
        )
        sheet.warn("limit_reversed", text)


def read_long(sheet: Sheet) -> pd.DataFrame:
    """Return ``x``, ``y`` and ``sample`` for each row, and each uncertainty and check's value that any row states."""
    roles = sheet.roles
    table = _responses(sheet, sheet.column("y"))
    table.insert(0, "x", parse_numbers(sheet, sheet.column("x"), "x") if roles["x"] else np.nan)
    table.insert(2, "sample", parse_labels(sheet.column("sample")) if roles["sample"] else "")
    for role in filter(roles.get, (CENSORED, "x_sd", "y_sd", "check_value", "check_sd")):
        values = parse_numbers(sheet, sheet.column(role))
        if role == CENSORED:
            complaint = "is not a censoring code. Give -1 if the response is below y, 1 if it is above, or nothing."
            sheet.refuse(values, ~values.fillna(0).isin([-1, 0, 1]), complaint)
            values = values.where(values != 0).fillna(table.get(CENSORED, np.nan))
        elif role in ("x_sd", "y_sd"):
            # A standard can be exact, as a blank is. A reading cannot.
            is_impossible = values < 0 if role == "x_sd" else values <= 0
            sheet.refuse(values, is_impossible, f"cannot be {role}. Give one above 0, or leave the cell empty.")
        else:
            values = values.where(table.x.isna())
        if values.notna().any():
            table[role] = values
    if "check_value" in table:
        is_unlabelled = table.check_value.notna() & (table["sample"] == "")
        table.loc[is_unlabelled, "sample"] = [f"check {value:g}" for value in table.check_value[is_unlabelled]]
    return table


def quantity_in(header: str) -> re.Match[str] | None:
    """Return the ``value`` and ``unit`` of a header that is a standard's value."""
    match = _VALUE_HEADER.fullmatch(label_key(header[:100]))
    return match if match and is_value(match["value"]) else None


def holds_readings(cells: pd.Series) -> bool:
    """Return whether a column of a wide table has any readings, and is not mostly words."""

    def is_words(cell: str) -> bool:
        return not (is_number(cell) or is_no_reading(cell))

    return not most_cells(cells, is_words) and not all(map(is_words, filter(None, text_of(cells).unique())))


def _values_in_headers(sheet: Sheet) -> dict[int, float]:
    """Return each standard's value, by the position of its column."""
    quantities = {at: match for at in sheet.roles["standards"] if (match := quantity_in(sheet.title(at)))}
    if len({match["unit"] for match in quantities.values()} - {None}) > 1:
        raise sheet.error("the standards' headers are in different units. Give them all in the same unit.")
    written = [match["value"] for match in quantities.values()]
    # Headers are often typed by hand, and need not have the decimal mark of the cells below them.
    has_own_mark = sheet.separator == "" or any(re.fullmatch(r"0?\.\d+|\d+\.\d\d?", value) for value in written)
    of_cells = sheet.options.decimal or ("," if numbers.shown_marks(sheet) == [","] else None)
    values = numbers.parse_entries(written, sheet.source, None if has_own_mark else of_cells, beside=sheet)
    return dict(zip(quantities, values, strict=True))


def _labels_of_unknowns(sheet: Sheet, title: str) -> pd.Series | str:
    """Return the column's header; or each row's label, with that header too if there are several columns."""
    if not sheet.roles["sample"]:
        return title
    labels = parse_labels(sheet.column("sample"))
    return labels if set(map(sheet.title, sheet.roles["unknowns"])) == {title} else (labels + f" {title}").str.strip()


def read_wide(sheet: Sheet) -> pd.DataFrame:
    """Return ``x``, ``y``, ``sample`` and its ``place`` in words for each cell. The index is the cell's row."""
    standards, unknowns = sheet.roles["standards"], sheet.roles["unknowns"]
    # Standards that are known by label get their values later, as they do in a long table.
    values = {} if sheet.options.by_label else _values_in_headers(sheet)
    parts = []
    for position in sorted(standards + unknowns):
        cells, title = sheet.column(position), sheet.title(position)
        if numbers.ERROR_VALUE.fullmatch(title):
            raise sheet.error(
                f"the header of column {position + 1} is a spreadsheet's error value, {quoted(title)}. Write the "
                f"standard's value or the sample's name there, or give {STANDARDS_HINT}."
            )
        part = _responses(sheet, cells)
        part.insert(0, "x", values.get(position, np.nan))
        label = _labels_of_unknowns(sheet, title) if position in unknowns else "" if position in values else title
        part.insert(2, "sample", label)
        part["place"] = f"{sheet.row_noun} " + cells.index.astype("str") + f", column {quoted(title)}"
        # In a column that is mostly empty, an empty cell is a sample that was not there to read.
        is_sparse = position in unknowns and is_empty(cells).mean() > 0.5
        parts.append(part[~is_empty(cells)] if is_sparse else part)
    of_unknowns = sheet.titles(unknowns) or "no column"
    sheet.notes.append(f"The table is wide, with standards in {sheet.titles(standards)} and unknowns in {of_unknowns}.")
    return pd.concat(parts).sort_index(kind="stable").astype({"sample": "str"})
