"""What the user has said about a source: ``read``'s options, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dyncal_pymc.errors import DataError, quoted, require_count
from dyncal_pymc.io.reading.sheet import cell_text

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
GIVE = "standards={…} (--standard LABEL=VALUE)"


def option(name: str, value: str = '"…"') -> str:
    """An option as both kinds of user type it."""
    return f"{name}={value} (--{name.replace('_', '-')})"


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple | set) else [value]


class Condition(NamedTuple):
    """Keep the rows whose ``column`` holds one of ``values``; or if not ``wanted``, none of them."""

    column: Any
    values: list[str]
    wanted: bool


@dataclass(frozen=True, kw_only=True)
class Request:
    """``read``'s arguments of the same names."""

    time: Any = None
    x: Any = None
    y: Any = None
    sample: Any = None
    run: Any = None
    instrument: Any = None
    x_sd: Any = None
    y_sd: Any = None
    standards: Any = None
    pattern: str | None = None
    where: Any = None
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

    def refuse(self, kind: str, *names: str) -> None:
        """Refuse options that mean nothing for this kind of source."""
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"{option(name, '…')} does not apply to {kind}. Leave it out.")

    def columns(self, role: str) -> list[Any]:
        """The columns named for a role. False says that none has it."""
        return [] if getattr(self, role) is False else as_list(getattr(self, role))

    @property
    def by_label(self) -> bool:
        return self.standards is not None or self.pattern is not None

    @property
    def conditions(self) -> list[Condition]:
        if isinstance(self.where, Mapping):
            return [Condition(name, [*map(cell_text, as_list(values))], True) for name, values in self.where.items()]
        found = dict[tuple[str, bool], list[str]]()
        for text in as_list(self.where):
            column, equals, value = str(text).partition("=")
            if not equals or not column.strip("! "):
                raise DataError(f"where cannot be {quoted(text)}. Write it as analyte=NH3, or type!=rinse.")
            found.setdefault((column.removesuffix("!").strip(), not column.endswith("!")), []).append(value.strip())
        return [Condition(column, values, wanted) for (column, wanted), values in found.items()]
