"""From the rows under one header to ``Data``. ``table_to_data``, at the end, lists the steps in order.

Rows and columns are settled in turns. The header gives the columns their roles, the roles show which rows are units
or notes, and only without those rows can the cells show which columns hold times, sample types and readings.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.data.censoring import CENSORED
from dyncal_pymc.data.parsing.numbers import is_number, note_marks, parse_numbers, rough_numbers, shown_marks
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import is_empty, is_numeric, parse_labels, text_of
from dyncal_pymc.data.parsing.times import parse_times
from dyncal_pymc.data.reading_record import BY_ROWS, ReadingRecord
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.io.reading import ambiguities, analytes, layouts, sample_types, sequence, tables
from dyncal_pymc.io.reading.columns import assign_roles, choose_time_columns, require_one_column
from dyncal_pymc.io.reading.labels import KnownLabels, entries_for
from dyncal_pymc.io.reading.parts import as_instruments, times_of_runs
from dyncal_pymc.io.reading.row_filter import without_codes
from dyncal_pymc.options.reading import ROLES, STANDARDS_HINT

# What has no meaning where a row holds many readings.
NOT_FOR_WIDE_TABLES = ("x", "x_sd", "y_sd", "role", "internal_standard", "vial")
# The roles of numbers other than the response.
NUMERIC_ROLES = ("x", "x_sd", "y_sd", "internal_standard", "dilution", "covariates")


def _choose_label_column(sheet: Sheet, labels: KnownLabels) -> None:
    """Take the column in which the labels that the user gave are found. One with an obvious header is preferred."""
    obvious = sheet.roles["sample"]
    if sheet.options.by_label or sheet.options.checks:
        candidates = obvious + [position for position in sheet.free if not is_numeric(sheet.column(position))]
        holding = [at for at in candidates if any(map(labels.is_known, text_of(sheet.column(at)).unique()[:5000]))]
        sheet.roles["sample"] = [position for position in holding if position in obvious] or holding or obvious
    elif len(obvious) > 1:
        # Tables side by side repeat their headers, and none of the others' names is a label of this one.
        sheet.roles["sample"] = [at for at in obvious if sheet.title(at) not in map(sheet.title, sheet.roles["x"])]


def _settle_by_headers(sheet: Sheet, labels: KnownLabels) -> None:
    """Give each column its role, and decide whether the table is long or wide."""
    options, roles = sheet.options, sheet.roles
    assign_roles(sheet)
    heads_a_standard = labels.is_standard if options.by_label else layouts.quantity_in
    standards = [position for position in sheet.free if heads_a_standard(sheet.headers[position])]
    needed = set()
    if options.wide or (options.wide is None and len(standards) > 1 and not roles["x"]):
        options.refuse_for(
            "a wide table", *NOT_FOR_WIDE_TABLES, "sample_types", "consecutive", "skip_first", "fill_down"
        )
        if not standards:
            raise sheet.error(f"no header is a standard's value. Head each column by one, or give {STANDARDS_HINT}.")
        roles.update(standards=standards, unknowns=roles["y"] if options.y else [])
        roles.update({role: [] for role in (*NOT_FOR_WIDE_TABLES, "y", "check_value", "check_sd", CENSORED)})
    else:
        if options.sample is None:
            _choose_label_column(sheet, labels)
        needs_labels = any(map(options.is_stated, ("standards", "pattern", "checks")))
        needed = {
            "y",
            "sample" if needs_labels else "",
            "x" if options.purpose.is_whole and not options.by_label else "",
        }
    may_be_several = {"time", "covariates", "ignore", "standards", "unknowns", "y" if options.y is not None else ""}
    for role, positions in roles.items():
        if (role in needed and not positions) or (len(positions) > 1 and role not in may_be_several):
            require_one_column(sheet, role, positions)


def _settle_by_cells(sheet: Sheet) -> None:
    """Choose the columns that a header alone cannot show."""
    options, roles = sheet.options, sheet.roles
    choose_time_columns(sheet)
    analytes.settle_analytes(sheet, analytes.headed_analyte_columns(sheet))
    if not roles["standards"] and options.role is None:
        roles["role"] = sample_types.types_column(sheet)
    if roles["standards"] and options.y is None:
        # A column such as "Omit" says something of its rows.
        kinds = {at: ambiguities.kind_of_column(sheet.title(at)) for at in sheet.free if sheet.headers[at]}
        headed = [at for at, kind in kinds.items() if kind is None or kind.option == "internal_standard"]
        roles["unknowns"] = [position for position in headed if layouts.holds_readings(sheet.column(position))]
    titles = {role: list(map(sheet.title, roles[role])) for role in ROLES if role not in ("covariates", "ignore")}
    if any(names not in ([], [role]) for role, names in titles.items()):
        statements = [f"{role} is {sheet.titles(roles[role], ' with ')}" for role in titles if roles[role]]
        sheet.notes.append(f"Columns: {', '.join(statements)}.")


def _times(sheet: Sheet) -> pd.Series:
    """Return each row's time: from its column, or made up from the order of the rows or of the runs."""
    if sheet.roles["time"]:
        return parse_times(sheet, sheet.roles["time"])
    ones = pd.Series(1, sheet.cells.index)
    if sheet.options.in_order:
        return ones.groupby(parse_labels(sheet.column("instrument")) if sheet.roles["instrument"] else ones).cumsum()
    return times_of_runs(parse_labels(sheet.column("run"))) if sheet.roles["run"] else ones


def _add_runs_and_instruments(sheet: Sheet, table: pd.DataFrame) -> None:
    for role in filter(sheet.roles.get, ("run", "instrument")):
        table[role] = names = parse_labels(sheet.column(role)).loc[table.index]
        # An unknown that has a time needs no run.
        is_exempt = table.x.isna() & (role == "run" and bool(sheet.roles["time"] or sheet.options.in_order))
        sheet.refuse(names, (names == "") & ~is_exempt, f"names no {role}. Fill it in, or remove the column.")


def _add_covariates(sheet: Sheet, table: pd.DataFrame) -> None:
    """Add each under the name that the user gave, or under its header if that was a number."""
    for given, position in zip(sheet.options.columns("covariates"), sheet.roles["covariates"], strict=True):
        name = given.strip() if isinstance(given, str) else sheet.title(position)
        if name in (*COLUMNS, "place", "unknown"):
            raise sheet.error(f"a covariate cannot be called {quoted(name)}. Rename its column.")
        table[name] = parse_numbers(sheet, sheet.column(position)).loc[table.index]
        ambiguities.refuse_usual_codes(sheet, table, name, [position])


def _note_gaps(sheet: Sheet, table: pd.DataFrame) -> None:
    """Say which rows have no response, and which may be standards that have lost their values."""
    if len(missing := table.index[table.y.isna()]):
        written = text_of(sheet.column("y")[missing]).unique() if sheet.roles["y"] else ()
        words = listed([quoted(word, 20) for word in written if word and not is_number(word)], 3)
        places = f"{sheet.row_noun} {listed(missing, 20)}"
        if "place" in table:
            places = listed(table.place[table.y.isna()].tolist(), 20, "; ")
        sheet.notes.append(
            f"Left out {counted(len(missing), 'row')} with no response{words and f' ({words})'}: {places}."
        )
    if sheet.roles["x"] and not sheet.roles["role"] and "check_value" not in table:
        of_unknowns = sheet.column("x")[table.index[table.x.isna()]]
        odd = of_unknowns[~is_empty(of_unknowns)]
        if 0 < len(odd) < len(of_unknowns):
            sheet.notes.append(
                f"x is {quoted(odd.iloc[0])} in {sheet.row_noun} {listed(odd.index)}, and empty for other unknowns. "
                "Such a row is read as an unknown. If it is a standard, give its value."
            )


def _axis_labels(sheet: Sheet) -> dict[str, str]:
    """Return what plots call the axes: their headers with their units, unless those are only the roles' own names."""
    labels = {}
    for axis in ("x", "y", "time"):
        for position in sheet.roles[axis] if len(sheet.roles[axis]) == 1 else ():
            unit = sheet.units.get(position, "").strip("()[]")
            labels[axis] = sheet.headers[position] and sheet.headers[position] + (unit and f" ({unit})")
    if labels.get("y") and sheet.roles["internal_standard"]:
        labels["y"] = f"{sheet.column('y').name} / {sheet.column('internal_standard').name}"
    return {axis: label for axis, label in labels.items() if label not in ("", axis)}


def _as_data(sheet: Sheet, table: pd.DataFrame, gaps: int) -> Data:
    _note_gaps(sheet, table)
    if shown_marks(sheet) == [","]:
        sheet.notes.append("Numbers have decimal commas.")
    places = None
    if "place" in table:
        # A line holds many readings, so its number cannot be their index.
        table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="reading"))
        places = table.pop("place")
    reading = ReadingRecord(
        findings=tuple(sheet.findings),
        headers=tuple(sheet.headers),
        columns={role: list(map(sheet.title, sheet.roles[role])) for role in ROLES},
        analyte=analytes.only_analyte(sheet) if sheet.options.instrument is None else "",
        made_up_times=BY_ROWS if sheet.options.in_order else "",
        gaps=gaps,
        labels=_axis_labels(sheet),
        shown=dict(sheet.shown),
    )
    return Data(table, sheet.source, tuple(sheet.notes), places, bool(sheet.roles["time"]), reading=reading)


def _convert(sheet: Sheet, labels: KnownLabels) -> Data:
    """Parse a sheet in which only readings are left, and which has one column of responses if it is long."""
    options, roles = sheet.options, sheet.roles
    row_count = len(sheet.cells)
    note_marks(sheet, sheet.playing(*tables.RESPONSES, *NUMERIC_ROLES))
    marks = pd.DataFrame({role: parse_labels(sheet.column(role)) for role in ["vial"] if roles[role]})
    # A rinse has its place in the order, but needs no time.
    times = None if roles["time"] else _times(sheet)
    results = sheet.column("x").iloc[:0] if roles["x"] else None
    if roles["role"]:
        written = text_of(sheet.column("role"))
        kinds = sample_types.kinds_of(written, options)
        marks["rinses"] = (kinds == "rinse").cumsum()
        results = sheet.column("x")[kinds == "unknown"] if roles["x"] else None
        sheet = sample_types.without_results(sheet, kinds)
    table = layouts.read_wide(sheet) if roles["standards"] else layouts.read_long(sheet)
    table.insert(0, "time", (_times(sheet) if times is None else times).loc[table.index])
    layouts.note_limits(sheet, table)

    # What the user says of a label counts more than a row's type.
    is_listed = labels.add_standards(sheet, table) if options.by_label else pd.Series(False, table.index)
    if roles["role"]:
        sample_types.apply_types(sheet, table, kinds[table.index], is_listed)
    if options.checks:
        labels.add_checks(table)
    if roles["role"]:
        sample_types.report_types(sheet, table, kinds, written)

    ambiguities.refuse_usual_codes(sheet, table, "x", roles["x"])
    ambiguities.refuse_usual_codes(sheet, table, "y", sheet.playing(*tables.RESPONSES))
    if results is not None:
        labelled_checks = entries_for(table["sample"].unique(), labels.checks) if options.checks else ()
        ambiguities.refuse_results(sheet, table, rough_numbers(results), table["sample"].isin(labelled_checks))
    if not options.purpose.curves_differ:
        analytes.settle_analytes(sheet, analytes.other_analyte_columns(sheet, table))
    ambiguities.refuse_unused_columns(sheet, table)

    _add_runs_and_instruments(sheet, table)
    if roles["internal_standard"]:
        sequence.divide_by_internal_standard(sheet, table)
    if roles["dilution"]:
        sequence.add_dilutions(sheet, table)
    _add_covariates(sheet, table)
    if options.groups_replicates and not roles["standards"]:
        table = sequence.with_replicates(sheet, table, marks)
    elif not roles["standards"]:
        sequence.suggest_options(sheet, table)
    return _as_data(sheet, table, gaps=max(row_count - len(table), 0))


def table_to_data(sheet: Sheet, labels: KnownLabels) -> Data:
    """Convert the rows under one header. Each of several columns of responses is an analyte."""
    _settle_by_headers(sheet, labels)
    is_wide = bool(sheet.roles["standards"])
    # A code in words could pass for a unit or a note.
    sheet = without_codes(sheet, sheet.playing(*tables.RESPONSES) + (sheet.free if is_wide else []))
    sheet = tables.without_extra_rows(sheet)
    if sheet.cells.empty:
        raise sheet.error("there are no readings under the header. Check the source.")
    _settle_by_cells(sheet)
    tables.check_line_widths(sheet)
    sheet = tables.without_blank_rows(sheet)
    if not is_wide:
        sheet = sequence.filled_down(sheet)
    # Only now, or a row with a code for its value would pass for a replicate of the row above.
    sheet = without_codes(sheet, sheet.playing(*NUMERIC_ROLES))
    responses = sheet.roles["y"]
    if len(responses) < 2:
        return _convert(sheet, labels)

    analytes.refuse_shared_columns(sheet)
    parts: dict[str, Data] = {}
    for position in responses:
        own, name = sheet.copy(), sheet.title(position)
        own.roles.update(y=[position], ignore=sheet.roles["ignore"] + np.setdiff1d(responses, position).tolist())
        parts[f"{name} ({position + 1})" if name in parts else name] = _convert(own, labels)
    return as_instruments(parts, sheet.source, "column")
