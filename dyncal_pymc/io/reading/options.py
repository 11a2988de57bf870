"""``ReadOptions``: what the user has said about a source, checked once and passed to every step of reading.

An option of None leaves the matter to be detected. For a column, False says that there is none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from dyncal_pymc.data.parsing.limits import NO_BOUND, bound_in
from dyncal_pymc.data.parsing.time_column import TimeOptions
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, option_hint, quoted, require_choice, require_count

# A column by its header, its letter or its number from 1.
type Column = str | int | None

# The roles that a column can play, and what it then holds.
ROLES = {
    "time": "the times",
    "x": "the standards' values",
    "y": "the responses",
    "sample": "the labels",
    "run": "the runs",
    "instrument": "the instruments",
    "x_sd": "the standards' uncertainties",
    "y_sd": "the readings' sds",
    "role": "the sample types",
    "internal_standard": "the internal standard's responses",
    "dilution": "the dilutions",
    "vial": "the vials",
}
# Columns of ``Data.table`` that no option names. They are known by their own headers, so that a table reads back.
OWN_COLUMNS = {
    "check_value": "the checks' values",
    "check_sd": "the checks' uncertainties",
    "y_censored": "the sides of censored readings",
}
SAMPLE_KINDS = ("standard", "unknown", "check", "rinse")
# Among the codes of ``missing``, and as ``non_detect``, this says that the cells are to be read as they stand.
NONE = "none"

COVARIATES_HINT = "covariates= (--covariate)"
STANDARDS_HINT = "standards={…} (--standard LABEL=VALUE)"
CHECKS_HINT = "checks={…} (--check LABEL=VALUE)"
SAMPLE_TYPES_HINT = "sample_types={…} (--sample-type TYPE=standard)"


def as_list(value: object) -> list[Any]:
    """An option that may be given once or as several."""
    if value is None:
        return []
    if isinstance(value, list | tuple | set):
        return list(value)
    return [value]


def spelled(name: str, *values: object) -> str:
    """Return an option with its values, as it is typed in Python and on the command line.

    >>> print(spelled("internal_standard", False), spelled("ignore", "a", "b"))
    internal_standard=False (--internal-standard none) ignore=["a", "b"] (--ignore "a" --ignore "b")
    """
    flag = f"--{name.replace('_', '-')}"
    if values[0] is False:
        return f"{name}=False ({flag} none)"
    texts = [quoted(value, 200) for value in values]
    in_python = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
    return f"{name}={in_python} ({' '.join(f'{flag} {text}' for text in texts)})"


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What the package itself knows of a reading, as against what the user has said.

    Attributes:
        is_whole: Whether the source is the whole record. One of several files, or new rows, need have no standards.
        splits_analytes: Whether a column of analytes makes each an instrument, and is not refused.
        curves_differ: Whether standards that come again may well be on another curve, as in standard addition.
        remembered: The options that come from a fit. One that does not suit the source is not an error.
        earlier: The record of the fit that these rows are for.
    """

    is_whole: bool = True
    splits_analytes: bool = False
    curves_differ: bool = False
    remembered: frozenset[str] = frozenset()
    earlier: Data | None = None

    @property
    def types_column(self) -> str:
        """Return the header under which the fit's own source had its sample types."""
        return "" if self.earlier is None else "".join(self.earlier.reading.columns.get("role", ()))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """``read``'s arguments of the same names."""

    time: Column | Sequence[str | int] = None
    x: Column = None
    y: Column | Sequence[str | int] = None
    sample: Column = None
    run: Column = None
    instrument: Column = None
    x_sd: Column = None
    y_sd: Column = None
    covariates: Column | Sequence[str | int] = None
    role: Column = None
    internal_standard: Column = None
    dilution: Column = None
    vial: Column = None
    ignore: Column | Sequence[str | int] = None
    # A mapping from label to value, or anything that read takes.
    standards: Any = None
    standards_sheet: str | int | None = None
    pattern: str | None = None
    checks: Mapping[str, Any] | None = None
    sample_types: Mapping[str, str] | None = None
    where: Mapping[Column, object] | str | Sequence[str] | None = None
    missing: object = None
    non_detect: str | None = None
    in_order: bool | None = None
    consecutive: bool | None = None
    skip_first: int | None = None
    fill_down: bool | None = None
    wide: bool | None = None
    sheet: str | int | None = None
    cells: str | None = None
    header: int | bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    timezone: str | None = None
    x_label: str | None = None
    y_label: str | None = None
    purpose: Purpose = Purpose()

    def __post_init__(self) -> None:
        mark = {"point": ".", "comma": ","}.get(str(self.decimal), self.decimal)
        if mark not in (None, ".", ","):
            raise DataError(f"decimal cannot be {quoted(mark)}. Give point or comma.")
        object.__setattr__(self, "decimal", mark)
        for name in ("missing", "non_detect"):
            if getattr(self, name) is False:
                object.__setattr__(self, name, NONE)
        self._check_values()
        self._check_together()

    def _check_values(self) -> None:
        for name in ("wide", "dayfirst", "in_order", "consecutive", "fill_down"):
            if getattr(self, name) not in (None, True, False):
                raise DataError(f"{name} cannot be {quoted(getattr(self, name))}. Give True or False.")
        if not isinstance(self.header, bool | None):
            require_count("header", self.header, 1)
        if self.skip_first is not None:
            require_count("skip_first", self.skip_first, 0)
        if self.pattern is not None and str(self.pattern).count("{x}") != 1:
            raise DataError(f'pattern {quoted(self.pattern)} must show where the value is, as in "Standard {{x}}".')
        if self.non_detect not in (None, NONE) and bound_in(str(self.non_detect), ".") is NO_BOUND:
            raise DataError(
                f"non_detect (--non-detect) cannot be {quoted(self.non_detect)}. Give the side and the limit of the "
                'response, such as ">40" for a Cq or "<0.05" for a peak; or "none" to leave such readings out.'
            )
        if not isinstance(self.checks, Mapping | None):
            raise DataError('checks must be a dict from a label to its known value, such as {"QC": 5.0}.')
        if not isinstance(self.sample_types, Mapping | None):
            raise DataError('sample_types must be a dict from a type to its meaning, such as {"Ref": "standard"}.')
        for name, kind in (self.sample_types or {}).items():
            require_choice(f"The sample type {quoted(name)}", kind, SAMPLE_KINDS)

    def _check_together(self) -> None:
        if self.in_order and self.columns("time"):
            raise DataError("in_order (--in-order) and time (--time) both give the times. Leave one out.")
        if self.consecutive is False and self.groups_replicates:
            raise DataError("skip_first and vial apply to consecutive replicates. Leave out consecutive=False.")
        if self.sample_types and self.role is False:
            raise DataError("sample_types applies to a column of sample types. Leave out role=False (--role none).")
        if self.standards_sheet is not None and isinstance(self.standards, Mapping | None):
            raise DataError("standards_sheet (--standards-sheet) is for a workbook given as standards (--standards).")

    def is_stated(self, name: str) -> bool:
        """Whether the user has given an option for this very source."""
        return getattr(self, name) is not None and name not in self.purpose.remembered

    def refuse_for(self, kind_of_source: str, *names: str) -> None:
        """Refuse these options if they are given, because they mean nothing for this kind of source."""
        for name in names:
            if self.is_stated(name):
                raise DataError(f"{option_hint(name, '…')} does not apply to {kind_of_source}. Leave it out.")

    def columns(self, role: str) -> list[Column]:
        """The columns that the user has named for a role."""
        named = getattr(self, role)
        return [] if named is False else as_list(named)

    @property
    def by_label(self) -> bool:
        """Whether standards are known by their labels."""
        return self.standards is not None or self.pattern is not None

    @property
    def groups_replicates(self) -> bool:
        return bool(self.consecutive or self.skip_first or self.columns("vial"))

    @property
    def for_times(self) -> TimeOptions:
        return TimeOptions(self.time_format, self.dayfirst, self.timezone, self.decimal)


OPTION_NAMES = tuple(field.name for field in fields(ReadOptions) if field.name != "purpose")
