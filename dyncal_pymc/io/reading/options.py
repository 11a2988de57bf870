"""``ReadOptions``: what the user has said about a source, checked once and passed to every step of reading.

An option of None leaves the matter to be detected. For a column, False says that there is none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dyncal_pymc.data.parsing.cells import cell_text
from dyncal_pymc.data.parsing.time_column import TimeOptions
from dyncal_pymc.errors import DataError, option_hint, quoted, require_count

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
}
COVARIATES_HINT = "covariates= (--covariate)"
STANDARDS_HINT = "standards={…} (--standard LABEL=VALUE)"


def _as_list(value: object) -> list[Any]:
    if value is None:
        return []
    if isinstance(value, list | tuple | set):
        return list(value)
    return [value]


class Condition(NamedTuple):
    """Keep the rows whose ``column`` holds one of ``values``; or if not ``wanted``, none of them."""

    column: Column
    values: list[str]
    wanted: bool


def _parse_conditions(texts: list[str]) -> list[Condition]:
    """Texts such as ``analyte=NH3`` and ``type!=rinse``. Those about one column are alternatives."""
    values: dict[tuple[str, bool], list[str]] = {}
    for text in texts:
        left, equals, value = str(text).partition("=")
        if not equals or not left.strip("! "):
            raise DataError(f"where cannot be {quoted(text)}. Write it as analyte=NH3, or type!=rinse.")
        column = left.removesuffix("!").strip()
        wanted = not left.endswith("!")
        values.setdefault((column, wanted), []).append(value.strip())
    return [Condition(column, alternatives, wanted) for (column, wanted), alternatives in values.items()]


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
    # A mapping from label to value, or anything that read takes.
    standards: Any = None
    pattern: str | None = None
    where: Mapping[Column, object] | str | Sequence[str] | None = None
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

    def __post_init__(self) -> None:
        mark = {"point": ".", "comma": ","}.get(str(self.decimal), self.decimal)
        if mark not in (None, ".", ","):
            raise DataError(f"decimal cannot be {quoted(mark)}. Give point or comma.")
        object.__setattr__(self, "decimal", mark)
        for name in ("wide", "dayfirst"):
            if getattr(self, name) not in (None, True, False):
                raise DataError(f"{name} cannot be {quoted(getattr(self, name))}. Give True or False.")
        if not isinstance(self.header, bool | None):
            require_count("header", self.header, 1)
        if self.pattern is not None and str(self.pattern).count("{x}") != 1:
            raise DataError(f'pattern {quoted(self.pattern)} must show where the value is, as in "Standard {{x}}".')

    def refuse_for(self, kind_of_source: str, *names: str) -> None:
        """Refuse these options if they are given, because they mean nothing for this kind of source."""
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"{option_hint(name, '…')} does not apply to {kind_of_source}. Leave it out.")

    def columns(self, role: str) -> list[Column]:
        """The columns that the user has named for a role."""
        named = getattr(self, role)
        return [] if named is False else _as_list(named)

    @property
    def by_label(self) -> bool:
        """Whether standards are known by their labels."""
        return self.standards is not None or self.pattern is not None

    @property
    def for_times(self) -> TimeOptions:
        return TimeOptions(self.time_format, self.dayfirst, self.timezone, self.decimal)

    @property
    def conditions(self) -> list[Condition]:
        """``where``, in whichever form it was given."""
        if not isinstance(self.where, Mapping):
            return _parse_conditions(_as_list(self.where))
        conditions = []
        for column, values in self.where.items():
            texts = [cell_text(value) for value in _as_list(values)]
            conditions.append(Condition(column, texts, wanted=True))
        return conditions
