"""From a sheet of cells to ``Data``. ``sheet_to_data``, at the end, lists the steps in order.

Rows and columns are settled in turns. The header gives the columns their roles, the roles show which rows are units
or notes, and only without those rows can the cells show which columns hold times and readings.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import is_numeric, text_of
from dyncal_pymc.data.parsing.labels import parse_labels
from dyncal_pymc.data.parsing.numbers import parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.time_column import parse_time_column
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.io.reading.column_roles import (
    Roles,
    all_positions,
    assign_roles,
    choose_time_columns,
    other_columns,
    require_one_column,
)
from dyncal_pymc.io.reading.extra_rows import ValueColumns, without_blank_rows, without_extra_rows
from dyncal_pymc.io.reading.header_row import below_header
from dyncal_pymc.io.reading.line_widths import check_line_widths
from dyncal_pymc.io.reading.long_layout import read_long
from dyncal_pymc.io.reading.notes import column_notes, reading_notes
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.row_filter import filter_rows, refuse_mixed_analytes
from dyncal_pymc.io.reading.standards_by_label import LabelledStandards
from dyncal_pymc.io.reading.wide_layout import read_wide, standard_columns, unknown_columns


@dataclass
class _Columns:
    """What each column of the sheet is for. Only a wide table has columns of ``standards`` and of ``unknowns``."""

    roles: Roles
    is_wide: bool = False
    standards: list[int] = field(default_factory=list)
    unknowns: list[int] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        return self.standards + self.unknowns + all_positions(self.roles)

    @property
    def of_values(self) -> ValueColumns:
        responses = self.standards + (self.unknowns or self.roles["y"])
        return ValueColumns(responses, self.roles["x"], self.roles["time"])


def _label_columns(sheet: Sheet, roles: Roles, standards: LabelledStandards) -> list[int]:
    """The columns in which a standard's label is found. One with an obvious header is preferred."""
    obvious = roles["sample"]
    holding = []
    for position in other_columns(sheet, all_positions(roles | {"sample": []})):
        cells = sheet.column(position)
        could_hold_labels = position in obvious or not is_numeric(cells)
        if could_hold_labels and any(map(standards.is_standard, text_of(cells).unique()[:5000])):
            holding.append(position)
    obvious_and_holding = [position for position in holding if position in obvious]
    return obvious_and_holding or holding or obvious


def _columns_from_headers(sheet: Sheet, standards: LabelledStandards, options: ReadOptions) -> _Columns:
    """Give each column its role, and decide whether the table is long or wide."""
    roles = assign_roles(sheet, options)
    headed_by_standards = standard_columns(sheet, other_columns(sheet, all_positions(roles)), standards, options)
    is_wide = options.wide
    if is_wide is None:
        is_wide = len(headed_by_standards) > 1 and not roles["x"]

    if is_wide:
        options.refuse_for("a wide table", "x", "x_sd", "y_sd")
        roles.update(x=[], x_sd=[], y_sd=[])
        if options.y is None:
            roles["y"] = []
        return _Columns(roles, is_wide=True, standards=headed_by_standards)

    if options.sample is None and options.by_label:
        roles["sample"] = _label_columns(sheet, roles, standards)
    elif options.sample is None and len(roles["sample"]) > 1:
        # Tables side by side repeat their headers, and none of the others' names is a label of this one.
        x_titles = [sheet.title(position) for position in roles["x"]]
        roles["sample"] = [position for position in roles["sample"] if sheet.title(position) not in x_titles]
    return _Columns(roles)


def _check_roles(sheet: Sheet, columns: _Columns, options: ReadOptions, needs_x: bool) -> None:
    """Refuse a needed role that has no column, and a role that has several where one is wanted."""
    may_have_several = ["time", "covariates", "y"] if columns.is_wide else ["time", "covariates"]
    if columns.is_wide:
        needed = []
    elif options.by_label:
        needed = ["y", "sample"]
    elif needs_x:
        needed = ["y", "x"]
    else:
        needed = ["y"]
    for role, positions in columns.roles.items():
        if role in needed or (positions and role not in may_have_several):
            require_one_column(sheet, role, positions)


def _settle_columns_by_content(sheet: Sheet, columns: _Columns, options: ReadOptions) -> None:
    """Choose the columns that a header alone cannot show: those of the time, and of a wide table's unknowns."""
    roles = columns.roles
    roles["time"] = choose_time_columns(sheet, roles["time"], other_columns(sheet, columns.used), options)
    free = other_columns(sheet, columns.used)
    refuse_mixed_analytes(sheet, free, options)
    if columns.is_wide:
        columns.unknowns = roles["y"] or unknown_columns(sheet, free)


def _times(sheet: Sheet, roles: Roles, options: ReadOptions) -> pd.Series:
    """Each row's time. If the sheet has none, they are made up from the runs."""
    if roles["time"]:
        return parse_time_column(sheet, roles["time"], options.for_times)
    if not roles["run"]:
        sheet.notes.append("There is no time column, so all rows are one calibration.")
        return pd.Series(1, sheet.cells.index)
    runs = parse_labels(sheet.column(roles["run"][0]))
    if runs.str.fullmatch("[0-9]{1,15}").all():
        sheet.notes.append("There is no time column, so each run's number is its time.")
        return runs.astype("int64")
    sheet.notes.append("There is no time column, so the runs are evenly spaced in the order they appear.")
    order_of_appearance, _ = pd.factorize(runs)
    return pd.Series(order_of_appearance + 1, runs.index)


def _add_values_by_label(sheet: Sheet, table: pd.DataFrame, roles: Roles, standards: LabelledStandards) -> None:
    title = sheet.title(roles["sample"][0]) if roles["sample"] else "header"
    labels = table["sample"].rename(title)
    given = standards.values(sheet, labels, table.time)
    conflicts = (table.x - given.x).abs() > 1e-9 * given.x.abs()
    sheet.refuse_any(
        labels, conflicts, "has another value in the column of x. Correct one, or give x=False (--x none)."
    )
    table["x"] = np.where(given.x.isna(), table.x, given.x)
    if given.x_sd.notna().any():
        table["x_sd"] = np.where(given.x_sd.isna(), table.get("x_sd", np.nan), given.x_sd)


def _add_runs_and_instruments(sheet: Sheet, table: pd.DataFrame, roles: Roles) -> None:
    for role in ("run", "instrument"):
        if not roles[role]:
            continue
        names = parse_labels(sheet.column(roles[role][0])).loc[table.index]
        unnamed = names == ""
        if role == "run" and roles["time"]:
            # An unknown that has a time needs no run.
            unnamed &= table.x.notna()
        sheet.refuse_any(names, unnamed, f"names no {role}. Fill it in, or remove the column.")
        table[role] = names


def _add_covariates(sheet: Sheet, table: pd.DataFrame, roles: Roles, options: ReadOptions) -> None:
    """Each under the name that the user gave, or under its header if that was a number."""
    for given, position in zip(options.columns("covariates"), roles["covariates"], strict=True):
        name = given.strip() if isinstance(given, str) else sheet.title(position)
        if name in (*COLUMNS, "place", "unknown"):
            raise DataError(f"{sheet.source}: a covariate cannot be called {quoted(name)}. Rename its column.")
        table[name] = parse_numbers(sheet, sheet.column(position), options.decimal).loc[table.index]


def _convert(sheet: Sheet, columns: _Columns, standards: LabelledStandards, options: ReadOptions) -> Data:
    """Parse the cells of a sheet in which only readings are left."""
    roles = columns.roles
    if columns.is_wide:
        table = read_wide(sheet, columns.standards, columns.unknowns, roles["sample"], options)
        times = _times(sheet, roles, options).loc[table.index]
    else:
        table = read_long(sheet, roles, options.decimal)
        times = _times(sheet, roles, options)
    table.insert(0, "time", times)
    if options.by_label:
        _add_values_by_label(sheet, table, roles, standards)
    _add_runs_and_instruments(sheet, table, roles)
    _add_covariates(sheet, table, roles, options)

    places = None
    if columns.is_wide:
        # A line holds many readings, so its number cannot be their index.
        table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="reading"))
        places = table.pop("place")
    notes = (*sheet.notes, *reading_notes(sheet, roles, table, places))
    return Data(table, sheet.source, notes, places, timed=bool(roles["time"]))


def sheet_to_data(sheet: Sheet, options: ReadOptions, needs_x: bool = True) -> Data:
    """Find the table in a sheet, and check and convert it. Without ``needs_x``, it may be unknowns alone."""
    standards = LabelledStandards.from_options(options)
    sheet = below_header(sheet, options, standards.is_standard)
    sheet = filter_rows(sheet, options)

    columns = _columns_from_headers(sheet, standards, options)
    _check_roles(sheet, columns, options, needs_x)
    if columns.of_values.responses:
        sheet = without_extra_rows(sheet, columns.of_values)
    if sheet.cells.empty:
        raise DataError(f"{sheet.source}: there are no readings under the header. Check the source.")

    _settle_columns_by_content(sheet, columns, options)
    check_line_widths(sheet, needed=max(columns.of_values.positions, default=0) + 1)
    sheet.notes.extend(column_notes(sheet, columns.roles))
    sheet = without_blank_rows(sheet, columns.used)
    if sheet.cells.empty:
        raise DataError(f"{sheet.source}: there are no readings in those columns. Check that they are the right ones.")

    return _convert(sheet, columns, standards, options)
