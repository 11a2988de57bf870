"""The options that say how to read a file, which every command that takes one shares."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from dyncal_pymc.cli.terminal import say
from dyncal_pymc.errors import DataError, quoted

if TYPE_CHECKING:
    from dyncal_pymc import Data


def _column(holding: str) -> Any:
    return Option(metavar="COLUMN", help=f"The column of {holding}.")


def _text(metavar: str, meaning: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=meaning)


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
        return [Path("/dev/stdin") if str(path) == "-" else path for path in (self.file, self.standards) if path]

    def _by_label(self) -> dict[str, str]:
        pairs = [[part.strip() for part in text.rpartition("=")[::2]] for text in self.standard or ()]
        values = {label: value for label, value in pairs}  # noqa: C416
        for (label, value), text in zip(pairs, self.standard or (), strict=True):
            if not label or values[label] != value:
                raise DataError(f"--standard {quoted(text)} is not understood. Give each label once, as STD2=228.4.")
        if self.standards is not None:
            raise DataError("--standard and --standards both give the standards' values. Put them all in the table.")
        return values

    def options(self) -> dict[str, Any]:
        """``read``'s keyword arguments."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, []) and name != "file"}
        given |= {name: given[name][0] for name in ("time", "y") if len(given.get(name, ())) == 1}
        given |= {name: False for name in ("time", "x", "sample", "run", "instrument") if given.get(name) == "none"}
        if given.pop("no_header"):
            given["header"] = False
        if given.pop("standard", None):
            given["standards"] = self._by_label()
        return given

    def read(self, needs_x: bool = True) -> "Data":
        """The record, which is also described to the user."""
        from dyncal_pymc.io.reading.reader import read, read_more

        data = read(self.file, **self.options()) if needs_x else read_more(self.file, self.options())
        say(data.describe())
        return data
