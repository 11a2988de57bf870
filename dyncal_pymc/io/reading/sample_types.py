"""The column of sample types, and what a row's type makes of the value beside it.

    type       value                                     the row is
    standard   its known value                           a standard
    check      what it should come out as                an unknown, with ``check_value``
    unknown    at most the instrument's own result       an unknown
    blank      0, in a column that unknowns leave empty  a standard, and otherwise an unknown
    rinse                                                left out

``KINDS`` is the place to teach the reader another instrument's words.
"""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.numbers import rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import (
    bare_header,
    is_empty,
    is_numeric,
    label_key,
    most_cells,
    plain_header,
    text_of,
)
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted, listed, quoted, spelled
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.io.reading.columns import require_one_column
from dyncal_pymc.io.reading.labels import entries_for
from dyncal_pymc.options.reading import CHECKS_HINT, STANDARDS_HINT, ReadOptions

TYPE_HEADERS = re.compile(r"((sample|injection|inj|well|vial|solution|run) ?)?(type|role|kind|class)|task|content")
# The first that fits a type decides, once any serial number is taken off its end.
KINDS = {
    "unknown": r"unknown|unkn?|samples?|smp|samp|spl|analyte|specimen|patient|(matrix )?spiked?( sample)?|duplicate|dup"
    r"|unspiked|ntc|nrt|nac|no template( control)?|neg(ative)?( (ctrl|control))?",
    "check": r"(.* )?([lmh]?qc|check|control|ctrl|ctl|verification|validation)s?( .*)?|[ci]cv|lcs|crm|srm|pos(itive)?",
    "rinse": r"rinse|wash|flush|purge|primer?|conditioning|warm ?up|dummy|equilibration",
    "standard": r"(cal(ibration)? ?)?(standard|std)s?( (bracket|clear|update))?|cal(ib(rant|rator|ration)?)?s?"
    r"|cal(ibration)? ?(blank|blk)",
    "blank": r"(.* )?(blank|blk)s?|solvent|zero|[ci]cb",
}
# A column with no telling header holds types if this share of its rows have one that is known.
KNOWN_SHARE = 0.8
JUDGED_ROWS = 2000


def without_serial_number(sample_type: str) -> str:
    """Return "Std" for both Std-01 and Std-02."""
    return re.sub(r"(?<=[^0-9 _-])[ _-]*[0-9]+$", "", sample_type)


@lru_cache(4096)
def _usual_kind(sample_type: str) -> str:
    words = without_serial_number(plain_header(sample_type))
    return next((kind for kind, pattern in KINDS.items() if re.fullmatch(pattern, words)), "")


def stated_kind(sample_type: str, options: ReadOptions) -> str:
    """Return what the user has said that a type means, or ""."""
    stated = {label_key(name): kind for name, kind in (options.sample_types or {}).items()}
    entries = entries_for([sample_type, without_serial_number(sample_type)], stated)
    return next(map(stated.__getitem__, entries.values()), "")


def kinds_of(cells: pd.Series, options: ReadOptions) -> pd.Series:
    """Return each row's kind, or "" for a type that is not known."""
    types = text_of(cells)
    return types.map({name: stated_kind(name, options) or _usual_kind(name) for name in types.unique()}).astype("str")


def _was_the_fits(sheet: Sheet, position: int) -> bool:
    earlier = sheet.options.purpose.earlier
    return earlier is not None and sheet.title(position) in earlier.reading.columns.get("role", ())


def _holds_types(sheet: Sheet, position: int) -> bool:
    cells, options = sheet.column(position), sheet.options
    header_tells = TYPE_HEADERS.fullmatch(bare_header(sheet.title(position))) or _was_the_fits(sheet, position)
    if header_tells and (options.sample_types or not is_numeric(cells)):
        return bool((kinds_of(cells.drop_duplicates().iloc[:JUDGED_ROWS], options) != "").any())
    if is_numeric(cells) or not most_cells(cells, lambda name: stated_kind(name, options) or _usual_kind(name)):
        return False
    kinds = kinds_of(cells, options)
    is_mixed = (kinds == "standard").any() and kinds.isin(["unknown", "check"]).any()
    return bool(is_mixed and (kinds != "").mean() >= KNOWN_SHARE)


def _labels_are_types(sheet: Sheet) -> bool:
    """Return whether labels such as Std-01 and Unkn-01 must serve as types, or unknowns would pass for standards."""
    if not sheet.roles["sample"]:
        return False
    is_needed = bool(sheet.options.sample_types) or _was_the_fits(sheet, sheet.roles["sample"][0])
    if sheet.roles["x"] and not is_needed:
        head = sheet.keeping(slice(JUDGED_ROWS))
        head = head.keeping(~is_empty(head.column("x")))
        of_unknowns = head.column("x")[kinds_of(head.column("sample"), sheet.options) == "unknown"]
        is_needed = len(of_unknowns) > 0 and rough_numbers(of_unknowns).notna().any()
    return is_needed and _holds_types(sheet, sheet.roles["sample"][0])


def types_column(sheet: Sheet) -> list[int]:
    """Return the column that holds sample types, or none. It is a free one, or else that of the labels."""
    found = [position for position in sheet.free if _holds_types(sheet, position)]
    if not found and _labels_are_types(sheet):
        return sheet.roles["sample"]
    if not found and sheet.options.is_stated("sample_types"):
        raise sheet.error(f"no column holds the types given in sample_types. Name the column with {spelled('role')}.")
    kinds = {position: kinds_of(sheet.column(position), sheet.options) for position in found}
    found = [at for at in found if (kinds[at] == "standard").any()] or found
    found = [at for at in found if TYPE_HEADERS.fullmatch(bare_header(sheet.title(at)))] or found
    if not all(kinds[position].equals(kinds[found[0]]) for position in found):
        require_one_column(sheet, "role", found)
    return found[:1]


def without_results(sheet: Sheet, kinds: pd.Series) -> Sheet:
    """Return the sheet without its rinses, and with x emptied where it can only be the instrument's own result."""
    if (kinds == "rinse").all():
        raise sheet.error(f"every row is a rinse, according to column {quoted(kinds.name)}. Check the source.")
    if sheet.roles["x"]:
        x = rough_numbers(sheet.column("x"))
        has_no_value = kinds == "unknown"
        if x[has_no_value].notna().any():
            sheet.notes.append(f"Column {quoted(x.name)} has values for unknowns too. They are not used.")
            # Beside those, a blank's number is no statement either. Nor is a zero, or words such as "< LOQ".
            has_no_value |= (kinds == "blank") | ((kinds != "standard") & (x.fillna(0) == 0))
        sheet.refuse(
            sheet.column("role"),
            (kinds == "") & x.notna() & ~has_no_value & (kinds == "standard").any(),
            "is not a known sample type, and its row has a value. Say whether it is a standard, an unknown, a check or "
            f"a rinse, with sample_types={{…}} (--sample-type TYPE=standard); or give {spelled('role', False)}.",
        )
        for position in sheet.playing("x", "x_sd"):
            sheet = sheet.emptied(position, has_no_value)
    return sheet.keeping(kinds != "rinse")


def apply_types(sheet: Sheet, table: pd.DataFrame, kinds: pd.Series, is_listed: pd.Series) -> None:
    """Leave a value in x for standards alone. ``is_listed`` marks the labels that the user gave as standards."""
    options, written = sheet.options, text_of(sheet.column("role"))
    is_standard, is_check = kinds == "standard", kinds == "check"
    # Replicates of Unkn-01 may have no other label.
    is_numbered = written.isin(name for name in written.unique() if without_serial_number(name) != name)
    table["sample"] = table["sample"].mask((table["sample"] == "") & is_numbered, written)
    if len(lines := table.index[is_standard & table.x.isna()]):
        sheet.warn(
            "standard_without_value",
            f"there is no value for {counted(len(lines), 'row')} marked as a standard, so such a row is read as an "
            f"unknown. Fill in the value ({sheet.row_noun} {listed(lines)}), or give {STANDARDS_HINT}.",
        )
    if is_standard.any():
        # A label can fit the standards' pattern by chance.
        table.loc[(kinds == "unknown") & ~is_listed, "x"] = np.nan
    if options.by_label and options.role is None:
        # The user has called this label a standard, and so has the instrument elsewhere.
        is_recalibration = is_check & table["sample"].isin(table["sample"][is_standard]) & table.x.notna()
        is_recalibration &= ~written.isin(name for name in written.unique() if stated_kind(name, options))
        if is_recalibration.any():
            remedy = f"To score them instead, give {spelled('role', written.name)}."
            sheet.notes.append(f"Checks that have a standard's label count as that standard. {remedy}")
        is_check &= ~is_recalibration

    is_unlabelled = is_check & table.x.notna() & (table["sample"] == "")
    table.loc[is_unlabelled, "sample"] = [f"{written[row]} {x:g}" for row, x in table.x[is_unlabelled].items()]
    for of_standard, of_check in (("x", "check_value"), ("x_sd", "check_sd")):
        if of_standard in table and table[of_standard][is_check].notna().any():
            table[of_check] = table[of_standard].where(is_check).fillna(table.get(of_check, np.nan))
            table.loc[is_check, of_standard] = np.nan


def report_types(sheet: Sheet, table: pd.DataFrame, kinds: pd.Series, written: pd.Series) -> None:
    """Say what became of the rows of each type. ``kinds`` and ``written`` have the rinses too."""
    is_scored = table.check_value.notna() if "check_value" in table else False
    read_as = np.select([table.x.notna(), is_scored], ["standards", "checks"], "unknowns")
    outcomes = pd.Series(read_as, table.index).reindex(written.index, fill_value="left out")
    names = written.map({name: without_serial_number(name) for name in written.unique()})
    counts = outcomes.groupby([names, outcomes], sort=False).size()
    statements = [f"{quoted(name, 30)} {outcome} ({count:,})" for (name, outcome), count in counts.items()]
    sheet.notes.append(f"Rows by sample type: {listed(statements, 12, '; ')}.")
    if ((kinds == "check") & (outcomes == "unknowns")).any():
        sheet.notes.append(f"Checks with no value are not scored. Give their values with {CHECKS_HINT}.")


def check_missing_types(new: Data, old: Data) -> list[Finding]:
    """Doubt the values of a file that has no sample types, where another needed them."""
    ours, theirs = new.reading.columns, old.reading.columns
    is_tidy = ours.get("x") == ["x"] != theirs.get("x")
    needed_types = theirs.get("role") and theirs["role"] != theirs["sample"]
    if not needed_types or ours.get("role") or not ours.get("x") or is_tidy or new.table.x.isna().all():
        return []
    if theirs["role"][0] in new.reading.headers:
        raise DataError(
            f"{new.source}: column {quoted(theirs['role'][0])} has no known sample type, unlike in {old.source}. Fill "
            f"in the types. If every row that has a value is a standard, give {spelled('role', False)}."
        )
    text = f"{new.source}: there are no sample types, unlike in {old.source}, so every row with a value is a standard."
    return [caution("no_sample_types", text)]
