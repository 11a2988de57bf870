"""New rows for a fit, read as its own record was.

A record keeps its options as plain values, with no path among them: a table of standards is kept whole. An option that
the user gives for the new rows counts more. One that does not suit them is dropped, and the user is told. If the
fit's times were made up, those of the new rows are moved to follow them.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.numbers import shown_marks
from dyncal_pymc.data.parsing.text import bare_header, cell_text
from dyncal_pymc.data.parsing.times import shown_order
from dyncal_pymc.data.reading_record import BY_CLOCKS, BY_FILES, BY_ROWS
from dyncal_pymc.data.table import COLUMNS, Data
from dyncal_pymc.errors import DataError, listed, quoted, spelled
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.io.reading.blocks import Block, picks_blocks
from dyncal_pymc.io.reading.columns import columns_named, roles_in
from dyncal_pymc.io.reading.labels import KnownLabels
from dyncal_pymc.io.reading.parts import usual_step
from dyncal_pymc.io.reading.row_filter import as_texts, conditions_of
from dyncal_pymc.io.reading.sample_types import check_missing_types
from dyncal_pymc.io.reading.sources import is_path, open_sheet
from dyncal_pymc.options.declaring import as_list
from dyncal_pymc.options.reading import READ_OPTIONS, ROLES, Purpose, ReadOptions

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
# Rows have been sent before if this share of those that overlap agree, and they are so many.
AGREEING_SHARE = 0.8
FEWEST_AGREEING = 3


def _plain(value: Any) -> Any:
    """Return a value as JSON and TOML can hold it."""
    if isinstance(value, Mapping):
        return {cell_text(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str | None) else cell_text(value)


def options_to_remember(options: ReadOptions, labels: KnownLabels, data: Data) -> dict[str, Any]:
    """Return the options that were given, and the order of dates that the source showed."""
    given = {name: getattr(options, name) for name in READ_OPTIONS if name != "standards_sheet"}
    if not isinstance(options.standards, Mapping | None):
        table = labels.standards.drop(columns="key").rename(columns={"since": "from"})
        given |= {
            "standards": None,
            "standards_table": table.astype(object).where(table.notna(), None).to_dict("records"),
        }
    if options.dayfirst is None:
        given["dayfirst"] = shown_order(data.reading.shown)
    return {name: _plain(value) for name, value in given.items() if value is not None}


def _remembered_for(source: Any, earlier: Data) -> dict[str, Any]:
    """Return the fit's options; or those that still apply, if only the new rows have ``Data.table``'s headers."""
    options, headers = earlier.reading.options, set()
    can_be_opened_twice = isinstance(source, pd.DataFrame) or (is_path(source) and Path(source).expanduser().is_file())
    if can_be_opened_twice and set(options) - set(FOR_TIDY_ROWS):
        with suppress(DataError):
            sheet = open_sheet(source, ReadOptions())
            headers = set(sheet.headers or next(iter(sheet.rows(slice(1)).values()), []))
    if "y" not in headers or not headers <= {*COLUMNS, *earlier.covariates} or headers <= set(earlier.reading.headers):
        return dict(options)
    changed = {
        "dilution": options.get("dilution") and "dilution",
        # Their y is the ratio already.
        "internal_standard": False,
        "role": False if options.get("role") is False else None,
        "in_order": None if "time" in headers else options.get("in_order"),
    }
    kept = {name: value for name, value in options.items() if name in FOR_TIDY_ROWS}
    return kept | {name: value for name, value in changed.items() if name in options and value is not None}


def options_for_new_rows(source: Any, given: Mapping[str, Any], earlier: Data, covariates: list[str]) -> ReadOptions:
    """Return the user's options, and under them those with which ``earlier`` was read."""
    remembered = _remembered_for(next(iter(as_list(source)), None), earlier)
    stated: dict[str, Any] = {"covariates": covariates}
    for name, value in given.items():
        # A file of settings gives the same options each day. A decimal mark that is given again holds for any file.
        is_repeated = name in remembered and name != "decimal" and _plain(value) == earlier.reading.options[name]
        if value is not None and not is_repeated:
            stated[name] = value
    for name, value in stated.items():
        is_overriding = (value is False) == (name in ("consecutive", "role"))
        for other in (name, *(OVERRIDES.get(name, ()) if is_overriding else ())):
            remembered.pop(other, None)
    if "standards_table" in remembered:
        remembered["standards"] = pd.DataFrame(remembered.pop("standards_table"))
    purpose = Purpose(is_whole=False, remembered=frozenset(remembered), earlier=earlier)
    return ReadOptions(**remembered | stated, purpose=purpose)


def suited_options(blocks: list[Block], labels: KnownLabels) -> ReadOptions:
    """Return the options without any remembered one that names a column which the sheet lacks."""
    sheet = blocks[0].sheet
    options, changes = sheet.options, dict[str, Any]()
    if "decimal" in options.purpose.remembered and sheet.shown_elsewhere and not shown_marks(sheet):
        # The fit's mark was given for files with another separator.
        changes["decimal"] = None
    conditions = conditions_of(options)
    named = {role: options.columns(role) for role in ROLES}
    named["where"] = [condition.column for condition in conditions if not picks_blocks(condition, blocks)]
    for name in sorted(options.purpose.remembered & set(named)):
        absent = [column for column in named[name] if not columns_named(sheet, column)]
        if not absent:
            continue
        finding = f"there is no column {listed([quoted(column) for column in absent])}, which the fit had for {name}."
        if name == "internal_standard":
            remedy = f"Give {spelled(name)}; or if the responses are ratios already, {spelled(name, False)}."
            raise sheet.error(f"{finding} {remedy}")
        if name in WEIGHTY:
            sheet.warn("remembered_column_absent", f"{finding} The rows are read without it.")
        elif name != "ignore":
            sheet.notes.append(finding.replace("t", "T", 1))
        left = {"where": as_texts([each for each in conditions if each.column not in absent])}
        changes[name] = (left | {"ignore": [column for column in named["ignore"] if column not in absent]}).get(name)
    options = replace(options, **changes)

    if options.by_label and not (options.is_stated("standards") or options.is_stated("pattern")):
        rows = [sheet.headers, *sheet.rows(slice(300)).values()]
        has_column = options.columns("sample") or "sample" in roles_in(sheet.headers)
        if not has_column and not any(labels.is_standard(cell) for row in rows for cell in row):
            return replace(options, standards=None, pattern=None)
    return options


def check_same_response(new: Data, options: ReadOptions) -> list[Finding]:
    """Refuse or doubt new rows whose columns mean something else than the fit's did."""
    earlier = options.purpose.earlier
    ours, theirs = new.reading.columns, earlier.reading.columns
    for title in set(ours["internal_standard"]) & set(earlier.reading.headers):
        if not theirs.get("internal_standard"):
            raise DataError(
                f"{new.source}: the fit's own responses were not divided by {quoted(title)}, so these cannot be. "
                f"Calibrate again with {spelled('internal_standard', title)}, or give "
                f"{spelled('internal_standard', False)}."
            )
    findings = check_missing_types(new, earlier) if options.role is not False else []
    words = [set(map(bare_header, columns.get("y", []))) for columns in (ours, theirs)]
    if all(words) and {"y"} not in words and not words[0] & words[1] and not options.is_stated("y"):
        text = f"{new.source}: the response is {quoted(ours['y'][0])}, and the fit's was {quoted(theirs['y'][0])}."
        findings.append(caution("another_response", f"{text} Check it."))
    return findings


def _keys(table: pd.DataFrame) -> pd.DataFrame:
    """Return what a reading is known by. Its ``stem`` is its label without any name of a file that was added."""
    stems = table["sample"].str.replace(r" \(.*\)$", "", regex=True)
    return pd.DataFrame({"time": table.time.round(9), "stem": stems, "y": table.y})


def _offset_when_last_sent(new: pd.DataFrame, old: pd.DataFrame) -> float | None:
    """Return what to add to the new times to put them on the old rows that they repeat, if there are any."""
    new, old = _keys(new).dropna().drop_duplicates(), _keys(old).dropna().drop_duplicates()
    pairs = new.merge(old.groupby(["stem", "y"]).tail(50), on=["stem", "y"], suffixes=("", "_old"))
    offsets = (pairs.time_old - pairs.time).round(9).sort_values(ascending=False).value_counts(sort=False)
    for offset, agreeing in offsets.nlargest(1).items():
        overlapping = (new.time + offset <= old.time.max() + 1e-9).sum()
        # A lone reading may well equal an earlier one by chance.
        is_all_again = agreeing == len(new) and (len(new) > 1 or new.time.iloc[0] + offset == old.time.max())
        if is_all_again or agreeing >= max(FEWEST_AGREEING, AGREEING_SHARE * overlapping):
            return offset
    return None


def _moved(new: pd.DataFrame, old: pd.DataFrame, how: str, source: str) -> pd.DataFrame:
    """Return the new rows on the old ones' clock. Those that were sent before go back to where they were."""
    offset = _offset_when_last_sent(new, old)
    if offset is not None:
        new = new.assign(time=new.time + offset)
        # Such a row takes the label that it has in the fit, which may name its file.
        labels = _keys(old).assign(label=old["sample"]).drop_duplicates(["time", "stem", "y"], keep=False)
        found = _keys(new).merge(labels, how="left").label.set_axis(new.index)
        return new.assign(sample=found.fillna(new["sample"])) if how == BY_FILES else new
    end, start = old.time.max(), new.time.min()
    offsets = {
        BY_ROWS: end,
        # Unknowns alone are of the last run.
        BY_FILES: end - int(new.x.isna().all()),
        BY_CLOCKS: 0 if start > end else end + usual_step(old.time) - start,
    }
    new = new.assign(time=new.time + offsets[how])
    # An unknown that would pass for a replicate gains its file's name.
    taken = _keys(old[old.x.isna() & (old.time == new.time.min())]).stem
    clashes = new.x.isna() & (new["sample"] != "") & new["sample"].isin(taken)
    return new.assign(sample=new["sample"].mask(clashes, new["sample"] + f" ({source})"))


def _way_to_continue(new: Data, old: Data) -> str:
    how = old.reading.made_up_times
    if new.reading.made_up_times == BY_ROWS:
        return "" if old.timed else BY_ROWS
    if new.timed:
        return BY_CLOCKS if how == BY_CLOCKS and not new.dated else ""
    # A fit may have begun as one file with no times. Unknowns alone are then simply more of its only calibration.
    began_as_one_file = not (old.timed or how or "run" in old.table)
    is_a_run = new.reading.is_from_files and not new.reading.columns.get("run")
    is_further = new.table.x.notna().any() or old.table.time.nunique() > 1
    return BY_FILES if how == BY_FILES or (began_as_one_file and is_a_run and is_further) else ""


def continued(new: Data, old: Data) -> Data:
    """Return ``new`` with its times on the clock of ``old``, if that clock was made up."""
    how = _way_to_continue(new, old)
    if not how or new.reading.continues:
        return new
    table = new.table.assign(time=pd.factorize(new.table.time)[0] + 1) if how == BY_FILES else new.table
    if how == BY_ROWS and new.instruments and set(new.instruments) <= set(old.instruments):
        moved = [
            _moved(rows, old.by_instrument[name].table, how, new.source) for name, rows in table.groupby("instrument")
        ]
        table = pd.concat(moved).loc[table.index]
    else:
        table = _moved(table, old.table, how, new.source)
    if how == BY_FILES and "run" in old.table:
        # Each file's run is the fit's own at that time, or else gets a name that the fit does not have.
        given = table.get("run", pd.Series(new.source, table.index))
        fresh = given.mask(given.isin(old.table.run), given + " #" + table.time.astype("str"))
        table = table.assign(run=table.time.map(old.table.groupby("time").run.first()).fillna(fresh).astype("str"))
    elif how == BY_FILES:
        table = table.drop(columns="run", errors="ignore")
    note = f"The times continue from the fit's: these rows are at {table.time.min():g} to {table.time.max():g}."
    return replace(new, table=table, notes=(*new.notes, note), reading=replace(new.reading, continues=True))
