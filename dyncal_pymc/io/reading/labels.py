"""Standards and checks that are known by their labels, for exports that have no column of true values.

standards={"STD1": 0, "STD2": 228.4}    a mapping, in whose labels * is any text
standards="cylinders.csv"               a table, in which a value may hold from some date on
pattern="Standard {x}"                  the label itself holds the value, unless one of the above gives it
checks={"QC low*": (3.0, 0.05)}         a check's value, or its value and standard uncertainty
"""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.numbers import is_value, note_marks, parse_entries, parse_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.data.parsing.text import cell_text, is_missing, label_key, parse_labels
from dyncal_pymc.data.parsing.times import parse_times
from dyncal_pymc.errors import DataError, listed, quoted, spelled
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.io.reading.columns import OBVIOUS_HEADERS, obvious_columns
from dyncal_pymc.io.reading.sources import is_path, open_sheet
from dyncal_pymc.io.reading.tables import below_header, check_line_widths
from dyncal_pymc.options.declaring import as_list
from dyncal_pymc.options.reading import STANDARDS_HINT, ReadOptions

TABLE_HEADERS = {
    "label": ["label|sample|standard", *OBVIOUS_HEADERS["sample"]],
    "x": ["x|value", *OBVIOUS_HEADERS["x"]],
    "from": ["(valid )?from|since|start", *OBVIOUS_HEADERS["time"]],
    "x_sd": ["x sd|sd|uncertainty"],
}
_NO_STANDARDS = pd.DataFrame(columns=["label", "x", "x_sd", "since", "key"])
# A whole number of a label, and never just some of its digits.
_NUMBER_IN_A_LABEL = r"(?<![0-9.,])(-?[0-9.,]*[0-9](?:e[+-]?[0-9]+)?|1/[0-9]+)(?![.,]?[0-9])"


def _as_regex(entry: str) -> str:
    return ".*?".join(map(re.escape, label_key(entry).split("*")))


def entries_for(labels: Iterable[str], entries: Collection[str]) -> dict[str, str]:
    """Return the entry that each label comes under: itself, or else the wildcard that spells out most of it.

    The entries are keys of labels. One that is a label of the record just as it stands, star and all, is no wildcard.

    >>> entries_for(["Std 1 a", "Std 10", "blank"], ["std 1*", "std 10"])
    {'Std 1 a': 'std 1*', 'Std 10': 'std 10'}
    """
    keys = {label: label_key(label) for label in labels} if entries else {}
    wildcards = {entry: len(entry.replace("*", "")) for entry in entries if "*" in entry and entry not in keys.values()}
    found = {}
    for label, key in keys.items():
        fitting = [entry for entry in wildcards if key and re.fullmatch(_as_regex(entry), key[:300])]
        longest = max((wildcards[entry] for entry in fitting), default=0)
        best = [key] if key in entries else [entry for entry in fitting if wildcards[entry] == longest]
        if len(best) > 1:
            raise DataError(
                f"The label {quoted(label)} fits both {quoted(best[0])} and {quoted(best[1])}. Give it a value of its "
                "own, or make one of the two more specific."
            )
        if best:
            found[label] = best[0]
    return found


def _open_standards(options: ReadOptions) -> Sheet:
    """Open the table of standards. A workbook's sheet is the one named, or one called "standards", or the only one."""
    source, name = options.standards, options.standards_sheet
    if name is None and is_path(source) and str(source).lower().endswith(".xlsx"):
        with suppress(DataError):
            return open_sheet(source, ReadOptions(sheet="standards", dayfirst=options.dayfirst))
    return open_sheet(source, ReadOptions(sheet=name, dayfirst=options.dayfirst), "standards_sheet")


def _read_standards(options: ReadOptions) -> pd.DataFrame:
    sheet, _ = below_header(_open_standards(options), is_standard=lambda label: False)
    if options.decimal and sheet.separator not in (",", ""):
        # The user's mark is for the readings, so it counts here only where the table shows none.
        sheet.shown_elsewhere = {f"decimal {sheet.separator}": [options.decimal]}
    roles = sheet.roles
    roles.update({role: obvious_columns(sheet.headers, patterns) for role, patterns in TABLE_HEADERS.items()})
    if max(map(len, roles.values())) > 1 or not roles["label"] or not roles["x"] or sheet.cells.empty:
        raise sheet.error('a table of standards needs one column "label" and one "x", and may have "from" and "x_sd".')
    check_line_widths(sheet)
    note_marks(sheet, sheet.playing("x", "x_sd"))

    table = pd.DataFrame({"label": parse_labels(sheet.column("label"))})
    for role in ("x", "x_sd"):
        table[role] = parse_numbers(sheet, sheet.column(role), "value") if roles[role] else np.nan
    for role, is_wrong in {"x": table.x.isna(), "label": table.label == "", "x_sd": table.x_sd < 0}.items():
        if roles[role]:
            sheet.refuse(sheet.column(role), is_wrong, "is not allowed in a table of standards. Correct it.")
    is_dated = ~is_missing(sheet.column("from")) if roles["from"] else np.False_
    return table.assign(since=parse_times(sheet.keeping(is_dated), roles["from"]) if is_dated.any() else np.nan)


def _table_of_standards(options: ReadOptions) -> pd.DataFrame:
    """Return ``label``, its ``key``, ``x``, ``x_sd``, and ``since``, which is NaN for a value that always held."""
    if options.standards is None:
        return _NO_STANDARDS
    if isinstance(options.standards, Mapping):
        given = options.standards
        x = parse_entries(list(given.values()), "standards", options.decimal)
        table = pd.DataFrame({"label": list(map(cell_text, given)), "x": x, "x_sd": np.nan, "since": np.nan})
    else:
        table = _read_standards(options)
    table = table.assign(key=list(map(label_key, table.label))).drop_duplicates(["key", "since", "x"])
    for label in table.label[table.x.isna()]:
        raise DataError(f"The standard {quoted(label)} has no value. Give one.")
    for label in table.label[table.duplicated(["key", "since"])]:
        raise DataError(
            f"The standard {quoted(label)} has two values at once. Remove one, or give the time from which each "
            'applies in a column "from". If they are for different analytes, give each its own table.'
        )
    return table.sort_values("since", na_position="first")


def _parse_check(label: object, given: Any) -> tuple[float, float]:
    numbers = parse_entries(as_list(given), f"the check {quoted(label)}", None)
    if len(numbers) not in (1, 2) or np.isnan(numbers).any() or (numbers[1:] < 0).any():
        raise DataError(f"The check {quoted(label)} cannot be {quoted(given)}. Give its value, or its value and sd.")
    return numbers[0], numbers[1] if len(numbers) == 2 else np.nan


def _entries_in_force(sheet: Sheet, rows: pd.DataFrame, entries: pd.DataFrame) -> pd.DataFrame:
    """Return the entry of one standard that holds at each row's time. They are in order, with any undated one first."""
    since = entries.since.dropna()
    zone = getattr(rows.time.dtype, "tz", None)
    if zone is not None and since.dtype.kind == "M" and since.dt.tz is None:
        since = since.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    try:
        begun = sum((rows.time >= moment for moment in since), np.full(len(rows), len(entries) - len(since)))
    except TypeError:
        raise sheet.error(
            "its times and those in the table of standards are of different kinds. Give both as numbers or as dates, "
            "with a time zone in the record if the table has one."
        ) from None
    complaint = "was read before the time from which its first value applies. Add that time to the table of standards."
    sheet.refuse(rows["sample"], begun == 0, complaint)
    return entries.iloc[np.asarray(begun) - 1]


class KnownLabels:
    """All that the user has said about which labels are standards and which are checks."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.standards = _table_of_standards(options)
        self.keys = set(self.standards.key)
        self.checks = {label_key(label): _parse_check(label, given) for label, given in (options.checks or {}).items()}
        self.pattern = options.pattern and f" ?{_NUMBER_IN_A_LABEL} ?".join(
            map(_as_regex, options.pattern.split("{x}"))
        )
        if options.is_stated("standards") and isinstance(options.standards, Mapping):
            for key in self.keys & set(self.checks):
                raise DataError(f"{quoted(key)} is given as a standard and as a check. Choose one.")

    def _number_in(self, label: str) -> str:
        """Return the value that a label holds by the pattern, as it is written there, or ""."""
        match = self.pattern and re.fullmatch(self.pattern, label_key(label[:300]))
        return match[1] if match and is_value(match[1]) else ""

    def is_standard(self, label: str) -> bool:
        return bool(entries_for([label], self.keys) or self._number_in(label))

    def is_known(self, label: str) -> bool:
        return self.is_standard(label) or bool(entries_for([label], self.checks))

    def _values_by_pattern(self, sheet: Sheet, labels: Iterable[str]) -> dict[str, float]:
        written = {label: number for label in labels if (number := self._number_in(label))}
        parsed = parse_entries(list(written.values()), sheet.source, sheet.options.decimal, beside=sheet)
        values = dict(zip(written, parsed, strict=True))
        # In "Standard 1", the number may be the cup's and not the value.
        for one, other in pairwise(sorted(values, key=values.__getitem__)):
            if values[one] == values[other] and written[one].isdigit() != written[other].isdigit():
                raise sheet.error(
                    f"{quoted(one)} and {quoted(other)} would both be {values[one]:g}, but one may be a serial number. "
                    f"Give its value with {STANDARDS_HINT}, which overrides the pattern."
                )
        return values

    def add_standards(self, sheet: Sheet, table: pd.DataFrame) -> pd.Series:
        """Give the standards their values, and return which rows were listed, as against fitting the pattern."""
        labels, distinct = table["sample"], table["sample"].unique()
        entries = entries_for(distinct, self.keys)
        by_pattern = self._values_by_pattern(sheet, (label for label in distinct if label not in entries))
        keys = labels.map(entries)
        given = pd.DataFrame({"x": labels.map(by_pattern), "x_sd": np.nan}, dtype=float)
        for key, own in self.standards.groupby("key"):
            given[keys == key] = _entries_in_force(sheet, table[keys == key], own)[["x", "x_sd"]].to_numpy(dtype=float)
        complaint = f"has a different value in the column of x. Correct one of the two, or give {spelled('x', False)}."
        sheet.refuse(labels, (table.x - given.x).abs() > 1e-9 * given.x.abs(), complaint)
        for name in given.dropna(axis=1, how="all"):
            table[name] = np.where(given[name].isna(), table.get(name, np.nan), given[name])

        known = given.assign(label=labels).dropna(subset="x").drop_duplicates(["label", "x"]).sort_values("x")
        statements = [f"{quoted(row.label)} is {row.x:g}" for row in known.itertuples()]
        sheet.notes.append(f"Standards by label: {listed(statements, 12) or 'none'}.")
        letters = {label: re.sub(r"[\W\d_]", "", label_key(label)) for label in distinct}
        stems = {letters[label] for label in known.label} - {""}
        if alike := [quoted(label) for label in distinct if letters[label] in stems and not self.is_standard(label)]:
            sheet.notes.append(f"Labelled like standards but given no value, and so read as unknowns: {listed(alike)}.")
        return keys.notna()

    def add_checks(self, table: pd.DataFrame) -> None:
        """Make checks of the rows that have their labels, whatever they were."""
        entries = entries_for(table["sample"].unique(), self.checks)
        is_check = table["sample"].isin(entries)
        for place, name in enumerate(("check_value", "check_sd")):
            stated = table["sample"].map({label: self.checks[key][place] for label, key in entries.items()})
            if name in table or stated.notna().any():
                table[name] = np.where(is_check, stated.astype(float), table.get(name, np.nan))
        table.loc[is_check, [name for name in ("x", "x_sd") if name in table]] = np.nan

    def check_presence(self, labels: pd.Series, source: str) -> list[Finding]:
        """Refuse a pattern or a standard that the user has just given, if no label of the record fits it.

        A table of standards may serve many records, and a check need not be read every day.
        """
        options = self.options
        if not any(map(options.is_stated, ("pattern", "standards", "checks"))):
            return []
        distinct = labels.unique()
        in_words = f"The labels are {listed([quoted(label, 30) for label in distinct], 8)}."
        if options.is_stated("pattern") and not any(map(self._number_in, distinct)):
            raise DataError(f"{source}: no label fits the pattern. {in_words} Correct the pattern.")
        is_absent = ~self.standards.key.isin(entries_for(distinct, self.keys).values())
        needs_all = isinstance(options.standards, Mapping) or (is_absent.all() and not self.pattern)
        for label in self.standards.label[is_absent] if needs_all and options.is_stated("standards") else ():
            raise DataError(f"{source}: no row is labelled {quoted(label)}. {in_words} Correct it, or leave it out.")
        found = set(entries_for(distinct, self.checks).values())
        absent = [quoted(label) for label in options.checks or {} if label_key(label) not in found]
        if absent and options.is_stated("checks"):
            return [
                caution("absent_check", f"{source}: no row has the label of the check {listed(absent)}. {in_words}")
            ]
        return []
