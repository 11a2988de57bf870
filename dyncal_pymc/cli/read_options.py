"""The options that say how to read a file, which every command that takes one shares.

They are ``read``'s arguments. A flag cannot be False or a dict, so ``--x none`` stands for ``x=False``, and a repeated
``--standard LABEL=VALUE`` for ``standards={…}``.
"""

import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

from dyncal_pymc.cli.check_option import CheckSamples, parse_checks
from dyncal_pymc.cli.config_file import Config
from dyncal_pymc.cli.output import say
from dyncal_pymc.cli.shared_options import Covariates
from dyncal_pymc.errors import DataError, quoted

if TYPE_CHECKING:
    from dyncal_pymc import Data, Fit

# The options for which "none" says that there is no such column.
MAY_BE_NONE = ("time", "x", "y", "sample", "run", "instrument", "role", "internal_standard", "dilution", "vial")
# The fields that are no argument of read as they stand.
NOT_ARGUMENTS = ("file", "more", "config", "no_header", "standard", "check", "sample_type")


def _column(holding: str) -> OptionInfo:
    return Option(metavar="COLUMN", help=f"The column of {holding}.")


def _text(metavar: str, meaning: str, *names: str) -> OptionInfo:
    return Option(*names, metavar=metavar, help=meaning)


def _switch(names: str, meaning: str) -> OptionInfo:
    return Option(names, help=meaning, show_default=False)


def _by_label(texts: list[str], flag: str, example: str) -> dict[str, str]:
    """From entries such as ``STD2=228.4``."""
    values: dict[str, str] = {}
    for text in texts:
        label, equals, value = (part.strip() for part in text.rpartition("="))
        is_labelled = bool(label) or (bool(equals) and flag == "--sample-type")
        if not is_labelled or values.setdefault(label, value) != value:
            raise DataError(f"{flag} {quoted(text)} is not understood. Give each label once, as {example}.")
    return values


def _as_numbers(texts: list[str], decimal: str | None) -> list[Any]:
    """Numbers, if every text is plainly one. Otherwise the texts, for the reader to judge."""
    may_have_thousands = decimal in ("comma", ",") and any(re.search(r"\.[0-9]{3}$", text) for text in texts)
    if may_have_thousands or not all(re.fullmatch(r"-?[0-9]*\.?[0-9]+(e[+-]?[0-9]{1,2})?", text) for text in texts):
        return texts
    return [float(text) for text in texts]


@dataclass
class Source:
    """The file, and ``read``'s options."""

    file: Annotated[Path, Argument(help="The readings: text, xlsx or Parquet, or - for standard input.")]
    more: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="More files, read in the same way.")] = None
    config: Config = None
    time: Annotated[list[str] | None, _column("times, by header or number. Twice for a date and a time; or none")] = (
        None
    )
    x: Annotated[str | None, _column("the standards' values")] = None
    y: Annotated[
        list[str] | None, _column("responses. Repeat it for each analyte, or each unknown of a wide table")
    ] = None
    sample: Annotated[str | None, _column("labels")] = None
    run: Annotated[str | None, _column("runs")] = None
    instrument: Annotated[str | None, _column("instruments or analytes, each with its own curve")] = None
    x_sd: Annotated[str | None, _column("the standards' certified uncertainties")] = None
    y_sd: Annotated[str | None, _column("each reading's sd")] = None
    covariates: Covariates = None
    role: Annotated[str | None, _column("sample types; or none")] = None
    internal_standard: Annotated[str | None, _column("the internal standard, which divides the responses; or none")] = (
        None
    )
    dilution: Annotated[str | None, _column("dilutions, such as 10 or 1/10; or none")] = None
    vial: Annotated[str | None, _column("vials, for --consecutive")] = None
    ignore: Annotated[list[str] | None, _text("COLUMN", "Ignore this column. Repeatable.")] = None
    standard: Annotated[
        list[str] | None, _text("LABEL=VALUE", "A standard by its label; * is any text. Repeatable.")
    ] = None
    standards: Annotated[Path | None, _text("FILE", "A table of standards: label, x, and perhaps from.")] = None
    standards_sheet: Annotated[str | None, _text("NAME", "That table's sheet, in a workbook.")] = None
    pattern: Annotated[str | None, _text("TEXT", "Labels that hold their value: 'Standard {x}'.")] = None
    check: CheckSamples = None
    sample_type: Annotated[
        list[str] | None, _text("TYPE=KIND", "KIND is standard, unknown, check or rinse. Repeatable.")
    ] = None
    where: Annotated[
        list[str] | None, _text("COLUMN=VALUE", "Keep these rows. Also !=, >, >=, < and <=. Repeatable.")
    ] = None
    missing: Annotated[
        list[str] | None, _text("CODE", "A word or number that marks a missing value; or none. Repeatable.")
    ] = None
    non_detect: Annotated[
        str | None, _text("LIMIT", "What 'Undetermined' or 'n.d.' means: '>40' or '<0.05'; or none.")
    ] = None
    in_order: Annotated[bool | None, _switch("--in-order/--no-in-order", "Take the order of the rows as time.")] = None
    consecutive: Annotated[
        bool | None, _switch("--consecutive/--no-consecutive", "Neighbouring rows of one label are replicates.")
    ] = None
    skip_first: Annotated[int | None, _text("N", "Drop the first N rows of each such group.")] = None
    fill_down: Annotated[
        bool | None, _switch("--fill-down/--no-fill-down", "A row with no label and no value repeats the one above.")
    ] = None
    wide: Annotated[bool | None, Option("--wide/--long", help="Whether each standard has a column of its own.")] = None
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet, by name or number.")] = None
    cells: Annotated[str | None, _text("A2:B9", "Read only this range.", "--cells", "--range")] = None
    header: Annotated[int | None, _text("LINE", "The header's line.")] = None
    no_header: Annotated[bool, Option("--no-header", help="The file has no header. Give columns by number.")] = False
    separator: Annotated[str | None, _text("SIGN", "What separates the cells: one character, tab or space.")] = None
    decimal: Annotated[str | None, _text("MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, _text("NAME", "The text's encoding, such as cp1250.")] = None
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")] = None
    time_format: Annotated[str | None, _text("FORM", "number, excel, unix, or such as '%y%m%d %H%M'.")] = None
    timezone: Annotated[str | None, _text("ZONE", "The zone of the times, such as Europe/Berlin.")] = None
    x_label: Annotated[str | None, _text("TEXT", "The values' name and unit in plots, such as 'CH4 (ppm)'.")] = None
    y_label: Annotated[str | None, _text("TEXT", "The responses' name and unit in plots.")] = None

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.file, *(self.more or ())) if path is not None]

    def _standards_by_label(self) -> dict[str, Any]:
        values = _by_label(self.standard or [], "--standard", "STD2=228.4")
        if self.standards is not None:
            raise DataError("--standard and --standards both give the standards' values. Put them all in the table.")
        return dict(zip(values, _as_numbers(list(values.values()), self.decimal), strict=True))

    def checks(self) -> dict[str, Any]:
        """Each check sample's value, or its value and sd, by label."""
        checks = {}
        for label, given in parse_checks(self.check or []).items():
            checks[label] = _as_numbers(given, None) if isinstance(given, list) else _as_numbers([given], None)[0]
        return checks

    def options(self) -> dict[str, Any]:
        """``read``'s keyword arguments."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        given = {name: value for name, value in given.items() if name not in NOT_ARGUMENTS}
        for name in ("time", "y"):
            if name in given and len(given[name]) == 1:
                given[name] = given[name][0]
        for name in MAY_BE_NONE:
            if given.get(name) == "none":
                given[name] = False
        if self.no_header:
            given["header"] = False
        if self.standard:
            given["standards"] = self._standards_by_label()
        if self.check:
            given["checks"] = self.checks()
        if self.sample_type:
            given["sample_types"] = _by_label(self.sample_type, "--sample-type", "Ref=standard")
        return given

    def read(self) -> "Data":
        """The record, which is also described to the user."""
        from dyncal_pymc.io.reading.reader import read

        data = read(self.files, **self.options())
        say(data.describe())
        return data

    def read_for(self, fit: "Fit") -> "Data":
        """The same, for new rows that are read as a saved fit's own were."""
        from dyncal_pymc.io.reading.reader import read_more

        data = read_more(self.files, self.options(), fit.data, fit.spec.covariates)
        say(data.describe())
        return data
