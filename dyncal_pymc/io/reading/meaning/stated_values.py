"""What a row's sample type makes of the value beside it.

    type       value                                     the row is
    standard   its known value                           a standard
    check      what it should come out as                an unknown, with ``check_value``
    unknown    at most the instrument's own result       an unknown
    blank      0, in a column that unknowns leave empty  a standard, and otherwise an unknown
    rinse                                                left out

Many exports have one column for the standards' values and the instrument's results. A check's value is taken from such
a column only if it is plainly not a result. Standards whose values look like results are refused.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.back_calculated import follows_exactly, is_series, significant_digits
from dyncal_pymc.data.parsing.cells import text_of
from dyncal_pymc.data.parsing.header_text import bare_header, plain_header
from dyncal_pymc.data.parsing.numbers import holds_number, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, option_hint, quoted
from dyncal_pymc.io.reading.column_roles import Roles
from dyncal_pymc.io.reading.meaning.sample_types import UNRECOGNISED, kinds_of, stated_kind, without_serial_number
from dyncal_pymc.io.reading.options import CHECKS_HINT, SAMPLE_TYPES_HINT, STANDARDS_HINT, ReadOptions, spelled

# A value of no more digits than this was typed by someone, if the results in its column have more.
TYPED_DIGITS = 3
JUDGED_VALUES = 200
_SAYS_STATED = re.compile(r"(std|standard|known|nominal|true|certified|expected|exp|specified|actual)\b")
_SAYS_CALCULATED = re.compile(r"calc|result|found|predict|interpol|final|measured|berechnet")
_OF_A_STANDARD = r"(?i)(?:.*[^a-z])?(?:cal|std|standard)"


class RowTypes(NamedTuple):
    """Each row's type as written and its kind, with the rinses still among them.

    ``result_digits`` is how many digits the instrument's results have, if the column of x holds any, and otherwise 0.
    """

    written: pd.Series
    kinds: pd.Series
    result_digits: float

    @property
    def is_rinse(self) -> pd.Series:
        return self.kinds == "rinse"


def _digits_of_results(header: str, of_unknowns: FloatArray) -> float:
    """0 if the unknowns' numbers are no results: the header says otherwise, or they are one round default."""
    judged = of_unknowns[np.isfinite(of_unknowns) & (of_unknowns != 0)][:JUDGED_VALUES]
    if len(judged) == 0 or _SAYS_STATED.match(bare_header(header)):
        return 0.0
    digits = float(np.median([significant_digits(value) for value in judged]))
    return 0.0 if digits == 1 and len(set(judged)) == 1 else digits


def without_results(sheet: Sheet, roles: Roles, options: ReadOptions) -> tuple[Sheet, RowTypes]:
    """The sheet without its rinses, and with x emptied where it can only be the instrument's own result."""
    written = text_of(sheet.column(roles["role"][0]))
    kinds = kinds_of(written, options)
    result_digits = 0.0
    if roles["x"]:
        cells = sheet.column(roles["x"][0])
        is_unknown = (kinds == "unknown").to_numpy()
        of_unknowns = rough_numbers(cells[is_unknown])
        result_digits = _digits_of_results(str(cells.name), of_unknowns)
        if result_digits:
            sheet.notes.append(
                f"Column {quoted(cells.name)} holds the instrument's own results too. They are not used."
            )

        # Where unknowns have a number, even 0, a blank's is no statement either.
        has_no_value = is_unknown | ((kinds == "blank").to_numpy() & np.isfinite(of_unknowns).any())
        if result_digits:
            # A result may be words, such as "< LOQ".
            has_no_value |= (kinds != "standard").to_numpy() & ~holds_number(cells)
        elif np.isfinite(of_unknowns).any():
            has_no_value |= (kinds != "standard").to_numpy() & (rough_numbers(cells) == 0)
        for position in roles["x"] + roles["x_sd"]:
            sheet = sheet.emptied(position, has_no_value)
        _refuse_unrecognised(sheet, roles, written, kinds)
    types = RowTypes(written, kinds, result_digits)
    if types.is_rinse.all():
        raise DataError(
            f"{sheet.source}: every row is a rinse, according to column {quoted(written.name)}. Check the source."
        )
    return sheet.keeping(~types.is_rinse.to_numpy()), types


def _refuse_unrecognised(sheet: Sheet, roles: Roles, written: pd.Series, kinds: pd.Series) -> None:
    """Beside rows that are called standards, one of a strange type must not become a standard unasked."""
    if (kinds == "standard").any():
        sheet.refuse_any(
            written,
            (kinds == UNRECOGNISED).to_numpy() & holds_number(sheet.column(roles["x"][0])),
            f"is not a known sample type, and its row has a value. Say whether it is a standard, an unknown, a check "
            f"or a rinse, with {SAMPLE_TYPES_HINT}; or give role=False (--role none).",
        )


def _look_like_results(rows: pd.DataFrame, result_digits: float) -> pd.Series:
    """Which of these rows' values may be the instrument's results: neither rounder than those, nor repeated."""
    is_round = rows.x.map(significant_digits) <= min(TYPED_DIGITS, result_digits - 1)
    is_repeated = rows.y.groupby([rows["sample"], rows.x]).transform("nunique") > 1
    return ~(is_round | is_repeated)


def _warn_of_standards(sheet: Sheet, table: pd.DataFrame, is_standard: pd.Series) -> None:
    without_value = table.index[is_standard & table.x.isna()]
    if len(without_value):
        sheet.warn(
            f"there is no value for {counted(len(without_value), 'row')} marked as a standard, so such a row is read "
            f"as an unknown. Fill in the value ({sheet.row_noun} {listed(without_value)}), or give {STANDARDS_HINT}."
        )


def _are_results(standards: pd.DataFrame, header: str, types: RowTypes | None) -> bool:
    """Return whether the column's other rows, its header, the labels or the responses show x to be calculated."""
    if is_series(standards.x.to_numpy()):
        return False
    if types is not None and types.result_digits and _look_like_results(standards, types.result_digits).mean() > 0.5:
        return True
    digits = standards.x.map(significant_digits)
    is_own = (digits >= TYPED_DIGITS) & (standards.y.groupby(standards.x).transform("nunique") == 1)
    if _SAYS_CALCULATED.search(plain_header(header)) and is_own.mean() > 0.5:
        return True
    is_called_standard = standards["sample"].str.match(_OF_A_STANDARD)
    of_others = is_own[~is_called_standard & (standards["sample"] != "")]
    if types is None and is_called_standard.any() and of_others.sum() > max(2, len(of_others) / 2):
        return True
    own = standards[is_own].drop_duplicates("x")
    return follows_exactly(own.x.to_numpy(), own.y.to_numpy())


def refuse_results(
    sheet: Sheet, table: pd.DataFrame, roles: Roles, types: RowTypes | None, options: ReadOptions
) -> None:
    """Refuse standards whose values the instrument has calculated from their responses."""
    if not roles["x"] or options.role is False:
        return
    cells = sheet.column(roles["x"][0])
    standards = table.iloc[np.flatnonzero(table.x.notna() & table.y.notna())[:JUDGED_VALUES]]
    # The others have their values by label.
    standards = standards[holds_number(cells.loc[standards.index])]
    decline = spelled("role", False)
    if types is not None:
        written = types.written.loc[standards.index]
        # The user has said that rows of these types are standards.
        standards = standards[[not stated_kind(name, options) for name in written]]
        if len(standards):
            name = without_serial_number(written[standards.index[0]])
            decline = f'sample_types={{{quoted(name)}: "standard"}} (--sample-type {quoted(f"{name}=standard")})'
    header = str(cells.name)
    if len(standards) and not _SAYS_STATED.match(bare_header(header)) and _are_results(standards, header, types):
        raise DataError(
            f"{sheet.source}: the standards' values in column {quoted(header)} look like the instrument's own results "
            f"({sheet.row_noun} {listed(standards.index)}). Name the column of true values with {option_hint('x')}; or "
            f"give {spelled('x', False)} and the values by label, with {STANDARDS_HINT}. If they are true values, give "
            f"{decline}."
        )


def _make_checks(table: pd.DataFrame, is_check: pd.Series, types: RowTypes) -> None:
    """Move each check's value out of x. One without a label gets its type and value as that."""
    stated = table.x.where(is_check)
    if types.result_digits and stated.notna().any():
        doubtful = _look_like_results(table[stated.notna()], types.result_digits)
        stated[doubtful.index[doubtful]] = np.nan
    if stated.notna().any():
        table["check_value"] = stated.fillna(table.get("check_value", np.nan))
        unlabelled = stated.index[stated.notna() & (table["sample"] == "")]
        labels = [f"{types.written[row]} {stated[row]:g}" for row in unlabelled]
        table.loc[unlabelled, "sample"] = pd.Series(labels, unlabelled, "str")
        if "x_sd" in table and table.x_sd[stated.notna()].notna().any():
            table["check_sd"] = table.x_sd.where(stated.notna())
    table.loc[is_check, [name for name in ("x", "x_sd") if name in table]] = np.nan


def apply_types(sheet: Sheet, table: pd.DataFrame, types: RowTypes, is_listed: pd.Series, options: ReadOptions) -> None:
    """Leave a value in x for standards alone. ``is_listed`` marks the labels that the user gave as standards."""
    kinds = types.kinds.loc[table.index]
    is_standard = kinds == "standard"
    written = types.written.loc[table.index]
    is_numbered = written.isin([name for name in written.unique() if without_serial_number(name) != name])
    # Replicates of Unkn-01 may have no other label.
    table["sample"] = table["sample"].mask((table["sample"] == "") & is_numbered, written)
    _warn_of_standards(sheet, table, is_standard)
    if is_standard.any():
        # A label can fit the standards' pattern by chance.
        table.loc[(kinds == "unknown") & ~is_listed, "x"] = np.nan

    is_check = kinds == "check"
    if options.by_label and options.role is None:
        # The user has called this label a standard, and so has the instrument elsewhere.
        is_recalibration = is_check & table["sample"].isin(table["sample"][is_standard]) & table.x.notna()
        is_recalibration &= ~written.map(lambda name: bool(stated_kind(name, options))).astype(bool)
        if is_recalibration.any():
            sheet.notes.append(
                "Checks that have a standard's label count as that standard. To score them instead, give "
                f"{option_hint('role', quoted(types.written.name))}."
            )
        is_check &= ~is_recalibration
    _make_checks(table, is_check, types)


def report_types(sheet: Sheet, table: pd.DataFrame, types: RowTypes) -> None:
    """Say what became of the rows of each type, and warn of checks that cannot be scored."""
    is_scored = table.check_value.notna() if "check_value" in table else False
    read_as = np.select([table.x.notna(), is_scored], ["standards", "checks"], "unknowns")
    outcomes = pd.Series(read_as, table.index).reindex(types.kinds.index, fill_value="left out")
    names = types.written.map({name: without_serial_number(name) for name in types.written.unique()})
    counts = outcomes.groupby([names.to_numpy(), outcomes.to_numpy()], sort=False).size()
    statements = [f"{quoted(name, 30)} {outcome} ({count:,})" for (name, outcome), count in counts.items()]
    sheet.notes.append(f"Rows by sample type: {listed(statements, 12, '; ')}.")

    unscored = table["sample"][(types.kinds.loc[table.index] == "check") & (outcomes.loc[table.index] == "unknowns")]
    if len(unscored) and types.result_digits:
        sheet.warn(
            "some checks are not scored, because their values may be the instrument's own results. Give the true "
            f"values of {listed([quoted(label, 30) for label in unscored.unique()])} with {CHECKS_HINT}."
        )
    elif len(unscored):
        sheet.notes.append(f"Checks with no value are not scored. Give their values with {CHECKS_HINT}.")


def warnings_of_missing_types(new: Data, old: Data) -> list[str]:
    """Where one file needed its sample types, the values of another that has none may not be standards'."""
    titles = old.reading.columns.get("role", [])
    is_tidy = new.reading.columns.get("x") == ["x"] != old.reading.columns.get("x")
    if not titles or new.reading.columns.get("role") or not new.reading.columns.get("x") or is_tidy:
        return []
    if new.table.x.isna().all() or titles == old.reading.columns["sample"]:
        return []
    if titles[0] in new.reading.headers:
        raise DataError(
            f"{new.source}: column {quoted(titles[0])} has no known sample type, unlike in {old.source}, so any row "
            "with a value would be a standard. Fill in the types. If all such rows are standards, give role=False "
            "(--role none)."
        )
    return [
        f"{new.source}: there are no sample types, unlike in {old.source}, so every row with a value is a standard."
    ]
