"""The options that a record was read with, kept so that a fit can read new rows in the same way.

They are kept as plain values, with no path among them: a table of standards is kept whole. An option that the user
gives for the new rows counts more. One that does not suit them is dropped, and the user is told.
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import cell_text
from dyncal_pymc.data.parsing.dates import shown_order
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.numbers import shown_marks
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.reading_record import ReadingRecord
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.column_roles import column_or_none, roles_in
from dyncal_pymc.io.reading.options import OPTION_NAMES, ROLES, Purpose, ReadOptions, as_list, spelled
from dyncal_pymc.io.reading.parts.stacked_blocks import picks_blocks
from dyncal_pymc.io.reading.row_filter import as_texts, conditions_of
from dyncal_pymc.io.reading.sources import open_sheet

# What still applies to new rows that come under the headers of ``Data.table``, where the fit's source had others.
FOR_TIDY_ROWS = ("standards", "standards_table", "pattern", "checks", "missing", "non_detect", "timezone")
# Giving one of these sets the remembered others aside.
OVERRIDES = {
    "time": ("in_order", "time_format"),
    "in_order": ("time",),
    "x": ("standards", "standards_table", "pattern", "wide"),
    "standards": ("standards_table",),
    "consecutive": ("skip_first", "vial"),
    "role": ("sample_types",),
}
# If one of these columns is gone, the results may mean something else.
WEIGHTY = ("y", "dilution", "where", "instrument")


def _plain(value: Any) -> Any:
    """A value as JSON and TOML can hold it."""
    if isinstance(value, Mapping):
        return {cell_text(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, bool | int | float | str) else cell_text(value)


def _standards_as_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    since = [None if pd.isna(moment) else _plain(moment) for moment in table.since]
    sds = [None if np.isnan(sd) else float(sd) for sd in table.x_sd]
    rows = zip(table.label, table.x, sds, since, strict=True)
    return [{"label": label, "x": float(x), "x_sd": sd, "from": moment} for label, x, sd, moment in rows]


def options_to_remember(options: ReadOptions, standards: pd.DataFrame, data: Data) -> dict[str, Any]:
    """Those that were given, and what the source settled that a later and shorter one might leave open."""
    given = {name: getattr(options, name) for name in OPTION_NAMES if getattr(options, name) is not None}
    given.pop("standards_sheet", None)
    is_table = not isinstance(given.get("standards", {}), Mapping)
    remembered = {name: _plain(value) for name, value in given.items() if not (name == "standards" and is_table)}
    if is_table:
        remembered["standards_table"] = _standards_as_rows(standards)
    dayfirst = shown_order(data.reading.shown)
    if dayfirst is not None:
        remembered.setdefault("dayfirst", dayfirst)
    if "fill_down" in data.reading.shown:
        remembered.setdefault("fill_down", True)
    return remembered


def _headers_if_plain(source: Any) -> list[str]:
    """The first row of a source that can be opened twice."""
    is_file = isinstance(source, str | os.PathLike) and Path(source).expanduser().is_file()
    if is_file or isinstance(source, pd.DataFrame):
        with suppress(DataError):
            sheet = open_sheet(source, ReadOptions())
            return sheet.headers or next(iter(sheet.rows(slice(1)).values()), [])
    return []


def _for_tidy_rows(source: Any, earlier: Data) -> dict[str, Any] | None:
    """The options that still apply, if the new rows are laid out as ``Data.table`` is and the fit's source was not."""
    options = earlier.reading.options
    headers = _headers_if_plain(source) if set(options) - set(FOR_TIDY_ROWS) else []
    is_tidy = "y" in headers and set(headers) <= {*COLUMNS, *earlier.covariates}
    if not is_tidy or set(headers) <= set(earlier.reading.headers):
        return None
    kept = {name: value for name, value in options.items() if name in FOR_TIDY_ROWS}
    if "dilution" in options:
        kept["dilution"] = "dilution" if options["dilution"] else False
    if "internal_standard" in options:
        # Their y is the ratio already.
        kept["internal_standard"] = False
    if options.get("role") is False:
        kept["role"] = False
    if options.get("in_order") and "time" not in headers:
        kept["in_order"] = True
    return kept


def options_for_new_rows(source: Any, given: Mapping[str, Any], earlier: Data, covariates: list[str]) -> ReadOptions:
    """The user's options, and under them those with which ``earlier`` was read."""
    remembered = _for_tidy_rows(next(iter(as_list(source)), None), earlier)
    if remembered is None:
        remembered = dict(earlier.reading.options)
    given = {name: value for name, value in given.items() if value is not None}
    # A file of settings gives the same options each day.
    given = {name: value for name, value in given.items() if name not in remembered or not _same(name, value, earlier)}
    for name, value in given.items():
        is_overriding = value is False if name in ("consecutive", "role") else value is not False
        for other in (name, *(OVERRIDES.get(name, ()) if is_overriding else ())):
            remembered.pop(other, None)

    if "standards_table" in remembered:
        remembered["standards"] = pd.DataFrame(remembered.pop("standards_table"))
    remembered.pop("covariates", None)
    purpose = Purpose(is_whole=False, remembered=frozenset(remembered), earlier=earlier)
    merged: dict[str, Any] = remembered | {"covariates": covariates} | given
    return ReadOptions(**merged, purpose=purpose)


def _same(name: str, value: object, earlier: Data) -> bool:
    is_plain = isinstance(value, Mapping | list | tuple | bool | int | float | str)
    # A decimal mark that is given again holds for a file with any separator.
    return name != "decimal" and is_plain and _plain(value) == earlier.reading.options.get(name)


def _absent_columns(sheet: Sheet, has_blocks: bool, options: ReadOptions) -> dict[str, list[Any]]:
    """For each remembered option, the columns that it names and the sheet lacks."""
    named = {role: options.columns(role) for role in (*ROLES, "ignore")}
    conditions = conditions_of(options)
    named["where"] = [each.column for each in conditions if not (has_blocks and picks_blocks(each, sheet))]
    absent = {
        name: [column for column in columns if column_or_none(sheet, column) is None] for name, columns in named.items()
    }
    return {name: columns for name, columns in absent.items() if columns and name in options.purpose.remembered}


def _has_labels(sheet: Sheet, is_standard: Callable[[str], bool], options: ReadOptions) -> bool:
    rows = [sheet.headers or [], *sheet.rows(slice(300)).values()]
    has_column = bool(options.columns("sample")) or "sample" in roles_in(sheet.headers or [])
    return has_column or any(is_standard(cell) for row in rows for cell in row)


def suited_to(sheet: Sheet, has_blocks: bool, is_standard: Callable[[str], bool], options: ReadOptions) -> ReadOptions:
    """The options without any remembered one that names a column which the sheet lacks."""
    if not options.purpose.remembered:
        return options
    changes: dict[str, Any] = {}
    if not options.is_stated("decimal") and sheet.shown_elsewhere and not shown_marks(sheet):
        # The fit's mark was given for files with another separator.
        changes["decimal"] = None
    for name, columns in _absent_columns(sheet, has_blocks, options).items():
        finding = f"there is no column {listed([quoted(column) for column in columns])}, which the fit had for {name}."
        if name == "internal_standard":
            raise DataError(
                f"{sheet.source}: {finding} Name it with internal_standard= (--internal-standard); or if the responses "
                "are ratios already, give False (none)."
            )
        changes[name] = _without_absent(name, columns, options)
        if name in WEIGHTY:
            sheet.warn(f"{finding} The rows are read without it.")
        elif name != "ignore":
            sheet.notes.append(finding.replace("there", "There", 1))
    options = replace(options, **changes)
    by_remembered_label = options.by_label and not (options.is_stated("standards") or options.is_stated("pattern"))
    if by_remembered_label and not _has_labels(sheet, is_standard, options):
        return replace(options, standards=None, pattern=None)
    return options


def _without_absent(name: str, absent: list[Any], options: ReadOptions) -> Any:
    if name == "ignore":
        return [column for column in options.columns(name) if column not in absent]
    if name != "where":
        return None
    kept = [condition for condition in conditions_of(options) if condition.column not in absent]
    return as_texts(kept)


def remembered_note(options: ReadOptions) -> list[str]:
    names = sorted(options.purpose.remembered)
    return [f"Options reused from the fit's own record: {', '.join(names)}."] if names else []


def refuse_another_ratio(new: ReadingRecord, old: ReadingRecord, source: str) -> None:
    """Refuse to divide new rows by an internal standard that the fit's own source had and was not divided by."""
    for title in new.columns.get("internal_standard", ()):
        if title in old.headers and not old.columns.get("internal_standard"):
            raise DataError(
                f"{source}: the fit's own responses were not divided by {quoted(title)}, so these cannot be. Calibrate "
                f"again with {spelled('internal_standard', title)}, or give {spelled('internal_standard', False)}."
            )


def warnings_of_another_response(new: ReadingRecord, old: ReadingRecord, source: str) -> list[str]:
    """A column that was found by its header may be another one in the new rows."""
    titles = [record.columns.get("y", []) for record in (old, new)]
    words = [set(map(bare_header, each)) for each in titles]
    if not all(words) or {"y"} in words or words[0] & words[1]:
        return []
    return [f"{source}: the response is {quoted(titles[1][0])}, and the fit's was {quoted(titles[0][0])}. Check it."]
