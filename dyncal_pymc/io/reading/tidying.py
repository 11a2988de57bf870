"""From a sheet to ``Data``: settle each column's role, read it, and tell the user what was done."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, quoted
from dyncal_pymc.io.reading import headers, structure, wide
from dyncal_pymc.io.reading.certificates import read_certificates
from dyncal_pymc.io.reading.labels import Standards, labels
from dyncal_pymc.io.reading.numbers import numbers
from dyncal_pymc.io.reading.request import ROLES, Request
from dyncal_pymc.io.reading.sheet import Sheet, is_numeric, text_of
from dyncal_pymc.io.reading.times import read_times, time_columns

type Roles = dict[str, list[int]]

SDS = {"x_sd": "a standard's uncertainty", "y_sd": "a reading's sd"}


def _free(sheet: Sheet, *taken: list[int]) -> list[int]:
    used = {j for some in taken for j in some}
    return [j for j in range(sheet.cells.shape[1]) if j not in used]


def _label_column(sheet: Sheet, found: Roles, standards: Standards) -> list[int]:
    """The columns that hold a standard's label."""
    others = _free(sheet, *(columns for role, columns in found.items() if role != "sample"))
    holding = [
        j
        for j in others
        if (j in found["sample"] or not is_numeric(sheet.column(j)))
        and any(map(standards.names, text_of(sheet.column(j)).unique()[:5000]))
    ]
    return [j for j in holding if j in found["sample"]] or holding or found["sample"]


def _long(sheet: Sheet, found: Roles, request: Request) -> pd.DataFrame:
    roles = [role for role in ("x", "y", *SDS) if found[role]]
    columns = [(role, sheet.column(found[role][0])) for role in roles]
    read = dict(zip(roles, numbers(sheet, columns, request.decimal), strict=True))
    table = pd.DataFrame({"x": read.get("x", np.nan), "y": read["y"]})
    table["sample"] = labels(sheet.column(found["sample"][0])) if found["sample"] else ""
    for name, holds in SDS.items():
        if name in read and (sd := read[name]).notna().any():
            if (bad := sd < 0 if name == "x_sd" else sd <= 0).any():
                sheet.refuse(sd, bad, f"cannot be {holds}. Give one above 0, or leave the cell empty.")
            table[name] = sd
            sheet.notes.append(f"Column {quoted(sd.name)} gives {holds} in {counted(int(sd.count()), 'row')}.")
    return table


def _add_groups(sheet: Sheet, table: pd.DataFrame, found: Roles) -> None:
    for role in ("run", "instrument"):
        if found[role]:
            table[role] = names = labels(sheet.column(found[role][0])).loc[table.index]
            needed = table.x.notna() | (role == "instrument" or not found["time"])
            if (bad := (names == "") & needed).any():
                sheet.refuse(names, bad, f"names no {role}. Fill it in, or remove the column.")


def _times(sheet: Sheet, found: Roles, request: Request) -> pd.Series:
    if found["time"]:
        return read_times(sheet, found["time"], request)
    if not found["run"]:
        sheet.notes.append("There is no time column, so all rows are one calibration.")
        return pd.Series(1, sheet.cells.index)
    run = labels(sheet.column(found["run"][0]))
    if run.str.fullmatch("[0-9]{1,15}").all():
        sheet.notes.append("There is no time column, so each run's number is its time.")
        return run.astype("int64")
    sheet.notes.append("There is no time column, so the runs are evenly spaced in the order they appear.")
    return pd.Series(pd.factorize(run)[0] + 1, run.index)


def _add_values(sheet: Sheet, table: pd.DataFrame, standards: Standards, column: str) -> None:
    label = table["sample"].rename(column)
    given = standards.values(sheet, label, table.time)
    if (bad := (table.x - given.x).abs() > 1e-9 * given.x.abs()).any():
        sheet.refuse(label, bad, "has another value in the column of x. Correct one, or give x=False (--x none).")
    table["x"] = np.where(given.x.isna(), table.x, given.x)
    if given.x_sd.notna().any():
        table["x_sd"] = np.where(given.x_sd.isna(), table.get("x_sd", np.nan), given.x_sd)


def _tell_of_columns(sheet: Sheet, found: Roles) -> None:
    titles = {role: [sheet.title(j) for j in columns] for role, columns in found.items() if columns}
    if any(names != [role] for role, names in titles.items()):
        chosen = (f"{role} is {' with '.join(map(quoted, names))}" for role, names in titles.items())
        sheet.notes.append(f"Columns: {', '.join(chosen)}.")


def _tell_of_gaps(sheet: Sheet, data: Data, found: Roles) -> list[str]:
    table, notes = data.table, []
    if len(empty := table.index[table.y.isna()]):
        places, kind = empty[:20].tolist(), "row"
        if data.places is None:
            said = text_of(sheet.column(found["y"][0]).loc[empty])
            words = listed([quoted(word, 20) for word in said[said != ""].unique()], 3)
            where = f"{sheet.unit} {listed(places, 20)}"
        else:
            words, where, kind = "", listed([data.place(row) for row in places], 20, "; "), "cell"
        more = f" and {len(empty) - len(places):,} more" * (len(empty) > len(places))
        notes.append(
            f"Left out {counted(len(empty), kind)} with no response{f' ({words})' * bool(words)}: {where}{more}."
        )
    if found["x"] and not is_numeric(x := sheet.column(found["x"][0])) and table.x.isna().any():
        empty, unknown = (text_of(x) == "").to_numpy(), table.x.isna().to_numpy()
        if empty.any() and (unknown & ~empty).any():
            odd = text_of(x[unknown & ~empty])
            notes.append(
                f"x is {quoted(odd.iloc[0])} in {sheet.unit} {listed(odd.index)}, and empty for other unknowns. Such a "
                "row is read as an unknown: if it is a standard, give its value."
            )
    if found["x"] and len(table) > 30 and table.x.notna().all() and table.x.nunique() > 0.8 * len(table):
        notes.append(
            "Nearly every row has its own x, and none is an unknown. If that column is the instrument's own result, "
            "give the standards' true values by label."
        )
    return notes


def tidy(sheet: Sheet, request: Request, needs_x: bool = True) -> Data:
    """Find the table in a sheet, and check and convert it. Without ``needs_x``, it may be unknowns alone."""
    listed_apart = request.standards is not None and not isinstance(request.standards, Mapping)
    standards = Standards.of(request, read_certificates(request) if listed_apart else None)
    sheet = structure.select_rows(structure.find_header(sheet, request, standards.names), request)
    found = headers.assign(sheet, request)
    known = [j for j in wide.standard_columns(sheet, standards, request) if j in _free(sheet, *found.values())]
    is_wide = (len(known) > 1 and not found["x"]) if request.wide is None else request.wide
    if is_wide:
        request.refuse("a wide table", "x", "x_sd", "y_sd")
        found |= {"x": [], "x_sd": [], "y_sd": [], "y": found["y"] if request.y is not None else []}
    else:
        known = []
        if request.by_label and request.sample is None:
            found["sample"] = _label_column(sheet, found, standards)
    if request.sample is None and not request.by_label and len(found["sample"]) > 1:
        # Tables side by side repeat their headers, and none of the others' names is a label of this one.
        found["sample"] = [j for j in found["sample"] if sheet.title(j) not in map(sheet.title, found["x"])]
    required = [] if is_wide else ["y", *(["sample"] if request.by_label else ["x"] * needs_x)]
    for role in ROLES:
        if role != "time" and not (is_wide and role == "y") and (found[role] or role in required):
            headers.require_one(sheet, role, found[role])

    if responses := known + found["y"]:
        sheet = structure.trim(sheet, responses, found["x"], found["time"])
    if sheet.cells.empty:
        raise DataError(f"{sheet.source}: there are no readings under the header. Check the source.")
    found["time"] = time_columns(sheet, found["time"], request, _free(sheet, known, *found.values()))
    free = _free(sheet, known, *found.values())
    structure.refuse_mixed_analytes(sheet, free, request)
    unknown = (found["y"] or wide.unknown_columns(sheet, free)) if is_wide else []
    numeric = [j for role in ("time", "x", "y") for j in found[role]] + known + unknown
    structure.check_widths(sheet, max(numeric, default=0) + 1)
    _tell_of_columns(sheet, found)
    sheet = structure.without_blank_rows(sheet, [*known, *unknown, *(j for some in found.values() for j in some)])
    if sheet.cells.empty:
        raise DataError(f"{sheet.source}: there are no readings in those columns. Check that they are the right ones.")

    if is_wide:
        table, places = wide.lengthen(sheet, known, unknown, found["sample"], request)
    else:
        table, places = _long(sheet, found, request), None
    time = _times(sheet, found, request)
    table.insert(0, "time", time.loc[table.index] if is_wide else time)
    if request.by_label:
        _add_values(sheet, table, standards, sheet.title(found["sample"][0]) if found["sample"] else "header")
    _add_groups(sheet, table, found)
    if places is not None:
        table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="reading"))
        places = places.set_axis(table.index)
    notes = [*sheet.notes, *_tell_of_gaps(sheet, Data(table, places=places), found)]
    return Data(table, sheet.source, tuple(notes), places, timed=bool(found["time"]))
