"""Parsing a sheet in which only readings are left, and whose columns all have their roles."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.labels import parse_labels
from dyncal_pymc.data.parsing.numbers import parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.reading_record import BY_ROWS, ReadingRecord
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.io.reading.axis_labels import labels_in
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.long_layout import read_long
from dyncal_pymc.io.reading.meaning.analyte_columns import only_analyte, other_analyte_columns, settle_analytes
from dyncal_pymc.io.reading.meaning.checks_by_label import LabelledChecks
from dyncal_pymc.io.reading.meaning.codes import refuse_usual_codes
from dyncal_pymc.io.reading.meaning.consecutive import suggest_consecutive, with_replicates
from dyncal_pymc.io.reading.meaning.dilution_column import add_dilutions
from dyncal_pymc.io.reading.meaning.non_detects import note_limits
from dyncal_pymc.io.reading.meaning.overlooked_times import name_overlooked_times
from dyncal_pymc.io.reading.meaning.response_ratio import divide_by_internal_standard
from dyncal_pymc.io.reading.meaning.stated_values import (
    RowTypes,
    apply_types,
    refuse_results,
    report_types,
    without_results,
)
from dyncal_pymc.io.reading.meaning.unused_columns import refuse_unused_columns
from dyncal_pymc.io.reading.notes import reading_notes
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.row_times import places_in_sequence, times_of_rows
from dyncal_pymc.io.reading.standards_by_label import LabelledStandards
from dyncal_pymc.io.reading.table_columns import TableColumns
from dyncal_pymc.io.reading.wide_layout import read_wide


class KnownLabels(NamedTuple):
    """The labels that the user has given values for."""

    standards: LabelledStandards
    checks: LabelledChecks

    @classmethod
    def from_options(cls, options: ReadOptions) -> Self:
        standards = LabelledStandards.from_options(options)
        return cls(standards, LabelledChecks.from_options(options, set(standards.table.key)))


def _add_values_by_label(sheet: Sheet, table: pd.DataFrame, roles: Roles, standards: LabelledStandards) -> pd.Series:
    """Returns which rows have a label that the user listed, as against one that fits the pattern."""
    title = sheet.title(roles["sample"][0]) if roles["sample"] else "header"
    labels = table["sample"].rename(title)
    given = standards.values(sheet, labels, table.time)
    conflicts = (table.x - given.x).abs() > 1e-9 * given.x.abs()
    sheet.refuse_any(
        labels,
        conflicts,
        "has a different value in the column of x. Correct one of the two values, or give x=False (--x none).",
    )
    table["x"] = np.where(given.x.isna(), table.x, given.x)
    if given.x_sd.notna().any():
        table["x_sd"] = np.where(given.x_sd.isna(), table.get("x_sd", np.nan), given.x_sd)
    return given.is_listed


def _settle_values(
    sheet: Sheet, table: pd.DataFrame, roles: Roles, types: RowTypes | None, labels: KnownLabels, options: ReadOptions
) -> None:
    """Decide which rows are standards and which are checks. What the user says of a label counts most."""
    is_listed = pd.Series(False, table.index)
    if options.by_label:
        is_listed = _add_values_by_label(sheet, table, roles, labels.standards)
    if types is not None:
        apply_types(sheet, table, types, is_listed, options)
    if options.checks:
        labels.checks.apply(table, sheet.source)
    if types is not None:
        report_types(sheet, table, types)


def _add_runs_and_instruments(sheet: Sheet, table: pd.DataFrame, roles: Roles, has_times: bool) -> None:
    for role in ("run", "instrument"):
        if not roles[role]:
            continue
        names = parse_labels(sheet.column(roles[role][0])).loc[table.index]
        unnamed = names == ""
        if role == "run" and has_times:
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
        refuse_usual_codes(sheet, table, name, [position], options)


def _vial_marks(sheet: Sheet, roles: Roles, types: RowTypes | None) -> pd.DataFrame:
    """What else shows that a row is from another vial than the one before it."""
    marks = pd.DataFrame(index=sheet.cells.index)
    if roles["vial"]:
        marks["vial"] = parse_labels(sheet.column(roles["vial"][0]))
    if types is not None:
        marks["rinses_before"] = types.is_rinse.cumsum()
    return marks


def _refuse_what_is_unused(
    sheet: Sheet, table: pd.DataFrame, columns: TableColumns, types: RowTypes | None, options: ReadOptions
) -> None:
    """Refuse whatever would change a result, and has been neither used nor declined."""
    roles = columns.roles
    refuse_usual_codes(sheet, table, "x", roles["x"], options)
    refuse_usual_codes(sheet, table, "y", columns.of_values.responses, options)
    refuse_results(sheet, table, roles, types, options)
    if not options.purpose.curves_differ:
        settle_analytes(sheet, other_analyte_columns(sheet, table, columns.free(sheet)), roles, options)
    refuse_unused_columns(sheet, table, roles, columns.free(sheet), options)


def _as_data(sheet: Sheet, table: pd.DataFrame, columns: TableColumns, gaps: int, options: ReadOptions) -> Data:
    roles = columns.roles
    places = None
    if columns.is_wide:
        # A line holds many readings, so its number cannot be their index.
        table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="reading"))
        places = table.pop("place")
    notes = (*sheet.notes, *reading_notes(sheet, roles, table, places))
    reading = ReadingRecord(
        warnings=tuple(sheet.warnings),
        headers=tuple(sheet.headers or ()),
        columns={role: [sheet.title(position) for position in positions] for role, positions in roles.items()},
        analyte=only_analyte(sheet, columns.free(sheet)) if options.instrument is None else "",
        made_up_times=BY_ROWS if options.in_order else "",
        gaps=gaps,
        labels=labels_in(sheet, roles, columns.is_wide),
        shown=dict(sheet.shown),
    )
    return Data(table, sheet.source, notes, places, timed=bool(roles["time"]), reading=reading)


def convert(sheet: Sheet, columns: TableColumns, labels: KnownLabels, options: ReadOptions) -> Data:
    """One table, with one column of responses if it is long."""
    roles = columns.roles
    row_count = len(sheet.cells)
    in_sequence = places_in_sequence(sheet, roles) if options.in_order else None
    types = None
    if roles["role"]:
        sheet, types = without_results(sheet, roles, options)

    if columns.is_wide:
        table = read_wide(sheet, columns.standards, columns.unknowns, roles["sample"], options)
        times = times_of_rows(sheet, roles, in_sequence, options).loc[table.index]
    else:
        table = read_long(sheet, roles, options)
        times = times_of_rows(sheet, roles, in_sequence, options)
    table.insert(0, "time", times)
    note_limits(sheet, table, options.non_detect)
    _settle_values(sheet, table, roles, types, labels, options)
    _refuse_what_is_unused(sheet, table, columns, types, options)
    _add_runs_and_instruments(sheet, table, roles, has_times=bool(roles["time"] or options.in_order))

    if roles["internal_standard"]:
        divide_by_internal_standard(sheet, table, roles, options.decimal)
    if roles["dilution"]:
        add_dilutions(sheet, table, roles["dilution"][0], options.decimal, columns.is_wide)
    _add_covariates(sheet, table, roles, options)
    name_overlooked_times(sheet, table.time, roles, columns.free(sheet), options)

    if columns.is_wide:
        return _as_data(sheet, table, columns, 0, options)
    if options.groups_replicates:
        table = with_replicates(sheet, table, _vial_marks(sheet, roles, types), options.skip_first or 0)
    elif options.consecutive is None:
        suggest_consecutive(sheet, table)
    return _as_data(sheet, table, columns, row_count - len(table), options)
