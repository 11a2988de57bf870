"""Check samples that are known by their labels.

checks={"NGT": -261.0, "QC low*": (3.0, 0.05)}      a value, or a value and its standard uncertainty
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dyncal_pymc.data.parsing.cells import cell_text
from dyncal_pymc.data.parsing.labels import label_key
from dyncal_pymc.data.parsing.numbers import parse_entries
from dyncal_pymc.errors import DataError, listed, quoted
from dyncal_pymc.io.reading.label_wildcards import entries_for, fits_any
from dyncal_pymc.io.reading.options import ReadOptions
from dyncal_pymc.io.reading.standards_by_label import labels_in_words


class _Check(NamedTuple):
    label: str
    value: float
    sd: float


def _parse_check(label: str, given: Any) -> _Check:
    entries = list(given) if isinstance(given, list | tuple) else [given]
    numbers = np.full(1, np.nan)
    if len(entries) in (1, 2):
        numbers = parse_entries(entries, name=label, source="checks", decimal=None)
    if np.isnan(numbers).any() or (numbers[1:] < 0).any():
        raise DataError(f"The check {quoted(label)} cannot be {quoted(given)}. Give its value, or its value and sd.")
    return _Check(label, numbers[0], numbers[1] if len(numbers) == 2 else np.nan)


@dataclass(frozen=True, eq=False)
class LabelledChecks:
    """The user's checks, by the key of each label."""

    by_key: Mapping[str, _Check]

    @classmethod
    def from_options(cls, options: ReadOptions, keys_of_standards: Collection[str]) -> Self:
        checks = [_parse_check(cell_text(label), given) for label, given in (options.checks or {}).items()]
        by_key = {label_key(check.label): check for check in checks}
        for key, check in by_key.items():
            if key in keys_of_standards and options.is_stated("standards") and isinstance(options.standards, Mapping):
                raise DataError(f"{quoted(check.label)} is given as a standard and as a check. Choose one.")
        return cls(by_key)

    def is_check(self, label: str) -> bool:
        return bool(self.by_key) and fits_any(label_key(label), self.by_key)

    def _checks_of(self, labels: Collection[str], source: str) -> dict[str, _Check]:
        keys = {label: label_key(label) for label in labels}
        entries = entries_for(set(keys.values()), self.by_key, source)
        return {label: self.by_key[entries[key]] for label, key in keys.items() if key in entries}

    def apply(self, table: pd.DataFrame, source: str) -> None:
        """Make checks of the rows that have these labels, whatever they were."""
        checks = self._checks_of(table["sample"].unique(), source) if self.by_key else {}
        if not checks:
            return
        is_check = table["sample"].isin(list(checks))
        values = table["sample"].map({label: check.value for label, check in checks.items()}).astype(float)
        sds = table["sample"].map({label: check.sd for label, check in checks.items()}).astype(float)
        table["check_value"] = values.where(is_check, table.get("check_value", np.nan))
        if "check_sd" in table or sds.notna().any():
            table["check_sd"] = sds.where(is_check, table.get("check_sd", np.nan))
        table.loc[is_check, [name for name in ("x", "x_sd") if name in table]] = np.nan

    def absence_warnings(self, labels: pd.Series, source: str) -> list[str]:
        """A check need not be read every day, so one that is not there is no error."""
        if not self.by_key:
            return []
        distinct = labels.unique()
        found = {check.label for check in self._checks_of(distinct, source).values()}
        absent = [quoted(check.label) for check in self.by_key.values() if check.label not in found]
        if not absent:
            return []
        return [f"{source}: no row has the label of the check {listed(absent)}. {labels_in_words(distinct)}"]
