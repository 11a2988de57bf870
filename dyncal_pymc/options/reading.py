"""``ReadOptions``: what the user has said about a source.

An option of None leaves the matter to the reader. For a column, False says that there is none.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dyncal_pymc.errors import DataError, quoted, require_choice, spelled
from dyncal_pymc.options.declaring import as_list, check_options, count, declarations, option, switch

# A column by its header, its letter or its number from 1.
type Column = str | int | None

SAMPLE_KINDS = ("standard", "unknown", "check", "rinse")
# Among the codes of ``missing``, and as ``non_detect``, this says that the cells are to be read as they stand.
NONE = "none"

STANDARDS_HINT = "standards={…} (--standard LABEL=VALUE)"
CHECKS_HINT = "checks={…} (--check LABEL=VALUE)"

_column = partial(option, section="Columns", metavar="COLUMN")
_of_labels = partial(option, section="Standards and checks")
_of_rows = partial(option, section="Rows")
_of_format = partial(option, section="File format")


def _checked_mark(name: str, value: object) -> str:
    marks = {"point": ".", "comma": ",", ".": ".", ",": ","}
    if str(value) not in marks:
        raise DataError(f"{name} cannot be {quoted(value)}. Give point or comma.")
    return marks[str(value)]


def _checked_limit(name: str, value: object) -> str:
    if value is False or value == NONE:
        return NONE
    if not re.fullmatch(r"[<>≤≥]=? ?[+−-]?[0.,]*[1-9][0-9.,]*(e[+-]?[0-9]{1,2})?", str(value).strip().lower()):
        raise DataError(
            f"{name} (--non-detect) cannot be {quoted(value)}. Give the side and the limit of the response, such as "
            '">40" for a Cq or "<0.05" for a peak; or "none" to leave such readings out.'
        )
    return str(value).strip()


def _checked_pattern(name: str, value: str) -> str:
    if str(value).count("{x}") != 1:
        raise DataError(f'{name} {quoted(value)} must show where the value is, as in "Standard {{x}}".')
    return value


def _checked_by_label(name: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise DataError(f'{name} must be a dict by label, such as {{"QC": …}}.')
    return value


def _checked_types(name: str, value: Mapping[str, str]) -> Mapping[str, str]:
    for written, kind in _checked_by_label(name, value).items():
        require_choice(f"The sample type {quoted(written)}", kind, SAMPLE_KINDS)
    return value


def _checked_header(name: str, value: int) -> int:
    return value if isinstance(value, bool) else int(count(1)(name, value))


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What the package itself knows of a source, as against what the user has said.

    Attributes:
        is_whole: Whether the source is the whole record. One of several files, or new rows, need have no standards.
        splits_analytes: Whether a column of analytes makes each an instrument, and is not refused.
        curves_differ: Whether standards that come again may well be on another curve, as in standard addition.
        remembered: The options that come from a fit. One that does not suit the source is not an error.
        earlier: The ``Data`` of the fit that these rows are for.
    """

    is_whole: bool = True
    splits_analytes: bool = False
    curves_differ: bool = False
    remembered: frozenset[str] = frozenset()
    earlier: Any = None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of ``read``."""

    time: Column | Sequence[str | int] = _column("The column of times, or two: a date and a time of day.", takes=list)
    x: Column = _column("The column of the standards' known values.")
    y: Column | Sequence[str | int] = _column(
        "The column of responses. Of several, each is an analyte; or in a wide table, an unknown.", takes=list
    )
    sample: Column = _column("The column of labels.")
    run: Column = _column("The column of runs.")
    instrument: Column = _column("The column of instruments or analytes, each of which has its own curve.")
    x_sd: Column = _column("The column of the standards' certified uncertainties.")
    y_sd: Column = _column("The column of each reading's sd.")
    covariates: Column | Sequence[str | int] = _column(
        "Columns of numbers, such as a temperature, that move the curve.", takes=list, flag="--covariate"
    )
    role: Column = _column("The column of sample types.")
    internal_standard: Column = _column("The column by which each response is divided.")
    dilution: Column = _column(
        "The column of dilutions, such as 10 or 1/10. Results are then for the original samples."
    )
    vial: Column = _column("A column that changes from one vial to the next, and so ends a group of replicates.")
    ignore: Column | Sequence[str | int] = _column("Columns to ignore.", takes=list)
    standards: Any = _of_labels(
        "The standards' values by label: a table with the columns label, x and perhaps from; or in Python, a dict.",
        takes=Path,
        metavar="FILE",
    )
    standards_sheet: str | int | None = _of_labels("That table's sheet, in a workbook.", metavar="NAME")
    pattern: str | None = _of_labels(
        'The form of labels that hold their own value, such as "Standard {x}".', check=_checked_pattern
    )
    checks: Mapping[str, Any] | None = _of_labels(
        "By label, each check sample's value, or its value and sd. Checks are read as unknowns, and scored.",
        check=_checked_by_label,
        takes=list,
        metavar="LABEL=VALUE[,SD]",
        flag="--check",
    )
    sample_types: Mapping[str, str] | None = _of_labels(
        "By sample type, what it means: standard, unknown, check or rinse.",
        check=_checked_types,
        takes=list,
        metavar="TYPE=KIND",
        flag="--sample-type",
    )
    where: Mapping[Any, Any] | str | Sequence[str] | None = _of_rows(
        'The rows to keep, such as "analyte=NH3", "type!=rinse" or "Inj Nr>3".', takes=list, metavar="COLUMN=VALUE"
    )
    missing: float | str | Sequence[float | str] | None = _of_rows(
        'Words and numbers that mark a missing value. With "none", a number such as −9999 is a real value.',
        check=lambda _, value: NONE if value is False else value,
        takes=list,
        metavar="CODE",
    )
    non_detect: str | None = _of_rows(
        'What "Undetermined" or "n.d." means: ">40" or "<0.05"; or "none" to leave such readings out.',
        check=_checked_limit,
        metavar="LIMIT",
    )
    in_order: bool | None = switch("Take the order of the rows as their time.", section="Rows")
    consecutive: bool | None = switch("Take neighbouring rows of one label as replicates.", section="Rows")
    skip_first: int | None = _of_rows(
        "Drop this many rows from the start of each such group.", check=count(0), takes=int
    )
    fill_down: bool | None = switch("A row with no label and no value repeats the row above.", section="Rows")
    wide: bool | None = switch("Each standard has a column of its own.", section="File format", flag="--wide/--long")
    sheet: str | int | None = _of_format("A workbook's sheet, by name or by number from 1.", metavar="NAME")
    cells: str | None = _of_format("Read only this range of cells.", metavar="A2:B9")
    header: int | None = _of_format("The header's line.", check=_checked_header, takes=int, metavar="LINE")
    separator: str | None = _of_format("What separates the cells: one character, tab or space.", metavar="SIGN")
    decimal: str | None = _of_format("The decimal mark: point or comma.", check=_checked_mark, metavar="MARK")
    encoding: str | None = _of_format("The text's encoding, such as cp1250.", metavar="NAME")
    dayfirst: bool | None = switch("01/02/2024 is in February.", section="File format", flag="--dayfirst/--monthfirst")
    time_format: str | None = _of_format('number, excel, unix, or a form such as "%y%m%d %H%M".', metavar="FORM")
    timezone: str | None = _of_format("The zone of the times, such as Europe/Berlin.", metavar="ZONE")
    x_label: str | None = _column('What plots and reports call the values, such as "CH4 (ppm)".', metavar="TEXT")
    y_label: str | None = _column("What they call the responses.", metavar="TEXT")
    purpose: Purpose = Purpose()

    def __post_init__(self) -> None:
        check_options(self)
        if self.in_order and self.columns("time"):
            raise DataError("in_order (--in-order) and time (--time) both give the times. Leave one out.")
        if self.consecutive is False and self.groups_replicates:
            raise DataError("skip_first and vial apply to consecutive replicates. Leave out consecutive=False.")
        if self.sample_types and self.role is False:
            raise DataError("sample_types applies to a column of sample types. Leave out role=False (--role none).")
        if self.standards_sheet is not None and isinstance(self.standards, Mapping | None):
            raise DataError("standards_sheet (--standards-sheet) is for a workbook given as standards (--standards).")

    def is_stated(self, name: str) -> bool:
        """Return whether the user has given an option for this very source."""
        return getattr(self, name) is not None and name not in self.purpose.remembered

    def refuse_for(self, kind_of_source: str, *names: str) -> None:
        """Refuse these options if they are given, because they mean nothing for this kind of source."""
        for name in filter(self.is_stated, names):
            raise DataError(f"{spelled(name)} does not apply to {kind_of_source}. Leave it out.")

    def columns(self, role: str) -> list[Column]:
        """Return the columns that the user has named for a role."""
        named = getattr(self, role, None)
        return [] if named is False else as_list(named)

    def ignoring(self, column: Column) -> str:
        """Return the option that ignores one more column, as it is typed."""
        return spelled("ignore", *self.columns("ignore"), column)

    @property
    def by_label(self) -> bool:
        """Whether standards are known by their labels."""
        return self.standards is not None or self.pattern is not None

    @property
    def groups_replicates(self) -> bool:
        return bool(self.consecutive or self.skip_first or self.columns("vial"))


READ_OPTIONS = declarations(ReadOptions)
# The roles that a column can play. Each is the option that names its column.
ROLES = tuple(name for name, declared in READ_OPTIONS.items() if declared.metavar == "COLUMN")
