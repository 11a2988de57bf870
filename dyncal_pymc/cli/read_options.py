"""The options that say how to read a file, which every command that takes one shares.

They are ``read``'s arguments. A flag cannot be False or a dict, so ``--x none`` stands for ``x=False``, and a repeated
``--standard LABEL=VALUE`` for ``standards={…}``.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

from dyncal_pymc.cli.output import say
from dyncal_pymc.cli.shared_options import Covariates
from dyncal_pymc.errors import DataError, quoted

if TYPE_CHECKING:
    from dyncal_pymc import Data


def _column(holding: str) -> OptionInfo:
    return Option(metavar="COLUMN", help=f"The column of {holding}.")


def _text(metavar: str, meaning: str, *names: str) -> OptionInfo:
    return Option(*names, metavar=metavar, help=meaning)


def _label_and_value(text: str) -> tuple[str, str]:
    label, _, value = text.rpartition("=")
    return label.strip(), value.strip()


@dataclass
class Source:
    """The file, and ``read``'s options."""

    file: Annotated[Path, Argument(help="The readings: text, xlsx or Parquet, or - for standard input.")]
    time: Annotated[list[str] | None, _column("times, by header or number. Twice for a date and a time; or none")] = (
        None
    )
    x: Annotated[str | None, _column("the standards' values")] = None
    y: Annotated[list[str] | None, _column("responses. In a wide table, of each unknown")] = None
    sample: Annotated[str | None, _column("labels")] = None
    run: Annotated[str | None, _column("runs")] = None
    instrument: Annotated[str | None, _column("instruments or analytes, each with its own curve")] = None
    x_sd: Annotated[str | None, _column("the standards' certified uncertainties")] = None
    y_sd: Annotated[str | None, _column("each reading's sd")] = None
    covariates: Covariates = None
    standard: Annotated[list[str] | None, _text("LABEL=VALUE", "A standard known by its label. Repeatable.")] = None
    standards: Annotated[Path | None, _text("FILE", "A table of them: label, x, and perhaps from.")] = None
    pattern: Annotated[str | None, _text("TEXT", "Labels that hold their value: 'Standard {x}'.")] = None
    where: Annotated[list[str] | None, _text("COLUMN=VALUE", "Keep these rows; with != the others. Repeatable.")] = None
    wide: Annotated[bool | None, Option("--wide/--long", help="Whether each standard has a column of its own.")] = None
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet, by name or number.")] = None
    cells: Annotated[str | None, _text("A2:B9", "Read only this range.", "--cells", "--range")] = None
    header: Annotated[int | None, _text("LINE", "The header's line.")] = None
    no_header: Annotated[bool, Option("--no-header", help="There is none: columns go by number.")] = False
    separator: Annotated[str | None, _text("SIGN", "One character, or tab or space.")] = None
    decimal: Annotated[str | None, _text("MARK", "point or comma.")] = None
    encoding: Annotated[str | None, _text("NAME", "Such as cp1250.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")] = None
    time_format: Annotated[str | None, _text("FORM", "number, excel, unix, or such as '%y%m%d %H%M'.")] = None
    timezone: Annotated[str | None, _text("ZONE", "The zone of the times, such as Europe/Berlin.")] = None

    @property
    def inputs(self) -> list[Path]:
        """The files that no output may replace."""
        given = [path for path in (self.file, self.standards) if path is not None]
        return [Path("/dev/stdin") if str(path) == "-" else path for path in given]

    def _values_by_label(self) -> dict[str, str]:
        entries = {text: _label_and_value(text) for text in self.standard or ()}
        values = dict(entries.values())
        for text, (label, value) in entries.items():
            if not label or values[label] != value:
                raise DataError(f"--standard {quoted(text)} is not understood. Give each label once, as STD2=228.4.")
        if self.standards is not None:
            raise DataError("--standard and --standards both give the standards' values. Put them all in the table.")
        return values

    def options(self) -> dict[str, Any]:
        """``read``'s keyword arguments."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        for name in ("file", "no_header", "standard"):
            given.pop(name, None)
        for name in ("time", "y"):
            if name in given and len(given[name]) == 1:
                given[name] = given[name][0]
        for name in ("time", "x", "sample", "run", "instrument"):
            if given.get(name) == "none":
                given[name] = False
        if self.no_header:
            given["header"] = False
        if self.standard:
            given["standards"] = self._values_by_label()
        return given

    def read(self, needs_x: bool = True, covariates: Sequence[str] = ()) -> "Data":
        """The record, which is also described to the user. Rows for a saved fit are read with its ``covariates``."""
        from dyncal_pymc.io.reading.reader import read, read_more

        data = read(self.file, **self.options()) if needs_x else read_more(self.file, self.options(), covariates)
        say(data.describe())
        return data
