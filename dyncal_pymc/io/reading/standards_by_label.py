"""Standards that are known by their labels, for exports that have no column of true values.

A label gets its value in one of three ways. The first two override the third.

    standards={"STD1": 0, "STD2": 228.4}    a mapping, in whose labels * is any text
    standards="cylinders.csv"               a table, in which a value may hold from some date on
    pattern="Standard {x}"                  the label itself holds the value
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.data.parsing.cells import cell_text
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.numbers import is_value, parse_entries
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.label_wildcards import entries_for, fits_any
from dyncal_pymc.io.reading.options import STANDARDS_HINT, ReadOptions
from dyncal_pymc.io.reading.standards_table import read_standards_table

# A whole number of a label, and never just some of its digits.
_NUMBER_IN_A_LABEL = r"(?<![0-9.,])(-?[0-9.,]*[0-9](?:e[+-]?[0-9]+)?|1/[0-9]+)(?![.,]?[0-9])"
_NO_TABLE = pd.DataFrame(columns=["label", "x", "x_sd", "since", "key"])


def _table_from_mapping(given: Mapping[object, object], decimal: str | None) -> pd.DataFrame:
    values = np.empty(0)
    if given:
        values = parse_entries(list(given.values()), name="value", source="standards", decimal=decimal)
    for label, value in zip(given, values, strict=True):
        if np.isnan(value):
            raise DataError(f"The standard {quoted(label)} has no value. Give one.")
    return pd.DataFrame({"label": [cell_text(label) for label in given], "x": values, "x_sd": np.nan, "since": np.nan})


def _refuse_two_values(table: pd.DataFrame) -> None:
    conflicts = table.drop_duplicates(["key", "since", "x"]).duplicated(["key", "since"])
    if conflicts.any():
        raise DataError(
            f"The standard {quoted(table.label[conflicts.idxmax()])} has two values at once. Remove one, or give the "
            'time from which each applies in a column "from". If they are for different analytes, give each a table of '
            "its own."
        )


def _wildcards_as_regex(text: str) -> str:
    return ".*?".join(re.escape(piece) for piece in label_key(text).split("*"))


def _compile_pattern(pattern: str) -> re.Pattern[str]:
    before, after = pattern.split("{x}")
    return re.compile(f"{_wildcards_as_regex(before)} ?{_NUMBER_IN_A_LABEL} ?{_wildcards_as_regex(after)}")


def _check_serial_numbers(sheet: Sheet, written: dict[str, str], values: dict[str, float]) -> None:
    """In "Standard 1", the number may be the cup's and not the value. Both dicts are by label."""
    in_order = sorted(values, key=lambda label: values[label])
    for one, other in pairwise(in_order):
        if values[one] == values[other] and written[one].isdigit() != written[other].isdigit():
            raise DataError(
                f"{sheet.source}: {quoted(one)} and {quoted(other)} would both be {values[one]:g}, but one may be a "
                f"serial number. Give its value with {STANDARDS_HINT}, which overrides the pattern."
            )
    whole = {int(text) for text in written.values() if text.isdigit()}
    if any({first + 1, first + 2, first + 3} <= whole for first in whole):
        sheet.notes.append(f"The labels' numbers are consecutive. If they are serial numbers, give {STANDARDS_HINT}.")


def _entries_in_force(sheet: Sheet, labels: pd.Series, times: pd.Series, entries: pd.DataFrame) -> IntArray:
    """Which of one standard's entries holds at each time. They are in order, with any undated one first."""
    since = entries.since.dropna()
    if since.empty:
        return np.zeros(len(times), dtype=int)
    zone = getattr(times.dtype, "tz", None)
    if zone is not None and since.dtype.kind == "M" and since.dt.tz is None:
        since = since.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    try:
        dates_passed = np.sum([(times >= moment).to_numpy() for moment in since], axis=0)
    except TypeError:
        raise DataError(
            f"{sheet.source}: its times and those in the table of standards are of different kinds. Give both as "
            "numbers or as dates, with a time zone in the record if the table has one."
        ) from None
    if len(since) < len(entries):
        return dates_passed
    too_early = dates_passed == 0
    sheet.refuse_any(
        labels,
        too_early,
        "was read before the time from which its first value applies. Add that time to the table of standards.",
    )
    return dates_passed - 1


def labels_in_words(distinct: Iterable[str]) -> str:
    """For a message about a label that the record lacks."""
    return f"The labels are {listed([quoted(label, 30) for label in distinct], 8)}."


def _letters_of(label: str) -> str:
    return re.sub(r"[\W\d_]", "", label_key(label))


@dataclass(frozen=True, eq=False)
class LabelledStandards:
    """All that the user has said about which labels are standards.

    Attributes:
        table: ``label``, its ``key``, ``x``, ``x_sd``, and ``since``, which is NaN for a value that always held.
        pattern: Fits the key of a label that holds its own value.
        all_required: Whether every label of the table must be in the record. A mapping was typed for this record,
            so a label that is not there is a slip. A table may serve many records.
        decimal: The decimal mark that the user gave, if any.
    """

    table: pd.DataFrame
    pattern: re.Pattern[str] | None
    all_required: bool
    decimal: str | None

    @classmethod
    def from_options(cls, options: ReadOptions) -> Self:
        pattern = None if options.pattern is None else _compile_pattern(options.pattern)
        if options.standards is None:
            return cls(_NO_TABLE, pattern, all_required=False, decimal=options.decimal)
        is_mapping = isinstance(options.standards, Mapping)
        if is_mapping:
            table = _table_from_mapping(options.standards, options.decimal)
        else:
            table = read_standards_table(options.standards, options)
        table = table.assign(key=[label_key(label) for label in table.label])
        _refuse_two_values(table)
        return cls(table, pattern, all_required=is_mapping, decimal=options.decimal)

    @cached_property
    def _keys(self) -> set[str]:
        return set(self.table.key)

    def _entries_of(self, labels: list[str], source: str) -> list[str | None]:
        """The key in the table that each label comes under."""
        keys = [label_key(label) for label in labels]
        entries = entries_for(set(keys), self._keys, source)
        return [entries.get(key) for key in keys]

    def is_standard(self, label: str) -> bool:
        if len(self.table) > 0 and fits_any(label_key(label), self._keys):
            return True
        return self._number_in(label) is not None

    def values(self, sheet: Sheet, labels: pd.Series, times: pd.Series) -> pd.DataFrame:
        """``x`` and ``x_sd`` for each row, NaN where its label is no standard's, and whether it ``is_listed``."""
        codes, distinct_labels = pd.factorize(labels)
        distinct = list(distinct_labels)
        x = np.full(len(labels), np.nan)
        x_sd = np.full(len(labels), np.nan)
        keys = np.array(self._entries_of(distinct, sheet.source), dtype=object)
        if self.pattern is not None:
            by_pattern = self._values_by_pattern(
                sheet, [label for label, key in zip(distinct, keys, strict=True) if key is None]
            )
            x = np.array([by_pattern.get(label, np.nan) for label in distinct])[codes]

        for key, entries in self.table.sort_values("since", na_position="first").groupby("key"):
            rows = (keys == key)[codes]
            in_force = _entries_in_force(sheet, labels[rows], times[rows], entries)
            x[rows] = entries.x.to_numpy(dtype=float)[in_force]
            x_sd[rows] = entries.x_sd.to_numpy(dtype=float)[in_force]

        self._note_values(sheet, labels, x, distinct)
        return pd.DataFrame({"x": x, "x_sd": x_sd, "is_listed": pd.notna(keys)[codes]}, labels.index)

    def _number_in(self, label: str) -> str | None:
        """The value that a label holds, as it is written there."""
        if self.pattern is None:
            return None
        match = self.pattern.fullmatch(label_key(label[:300]))
        return match[1] if match and is_value(match[1]) else None

    def _values_by_pattern(self, sheet: Sheet, distinct: list[str]) -> dict[str, float]:
        numbers = {label: self._number_in(label) for label in distinct}
        written = {label: text for label, text in numbers.items() if text}
        parsed = parse_entries(
            list(written.values()), name="label", source=sheet.source, decimal=self.decimal, beside=sheet
        )
        values = dict(zip(written, parsed, strict=True))
        _check_serial_numbers(sheet, written, values)
        return values

    def refuse_absent_labels(self, labels: pd.Series, source: str, options: ReadOptions) -> None:
        """Refuse a pattern or a label that the user has just given, if none of a whole record's ``labels`` fits it."""
        distinct = list(labels.unique())
        if options.is_stated("pattern") and not any(map(self._number_in, distinct)):
            raise DataError(f"{source}: no label fits the pattern. {labels_in_words(distinct)} Correct the pattern.")
        if not options.is_stated("standards"):
            return
        present = self.table.key.isin(self._entries_of(distinct, source))
        finds_no_standard = self.pattern is None and not present.any()
        if not present.all() and (self.all_required or finds_no_standard):
            raise DataError(
                f"{source}: no row is labelled {quoted(self.table.label[~present].iloc[0])}. "
                f"{labels_in_words(distinct)} Correct the standard's label, or leave it out."
            )

    def _note_values(self, sheet: Sheet, labels: pd.Series, x: FloatArray, distinct: list[str]) -> None:
        """Tell the user each standard's value, and of any label such as STD5 that may have been forgotten."""
        known = pd.DataFrame({"label": labels.array, "x": x}).dropna().drop_duplicates().sort_values("x")
        statements = [f"{quoted(label)} is {value:g}" for label, value in known.to_numpy()]
        sheet.notes.append(f"Standards by label: {listed(statements, 12) or 'none'}.")

        stems = {_letters_of(label) for label in known.label} - {""}
        alike = [quoted(label) for label in distinct if _letters_of(label) in stems and not self.is_standard(label)]
        if alike:
            sheet.notes.append(f"Labelled like standards but given no value, and so read as unknowns: {listed(alike)}.")
