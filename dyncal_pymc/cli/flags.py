"""The flags that commands share, one by one and in groups.

A group is a dataclass whose fields are made from the options' own declarations. A command names it as one parameter. A
flag cannot be False or a dict, so ``--x none`` stands for ``x=False``, and a repeated ``--check LABEL=VALUE`` for
``checks={…}``.
"""

import re
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, make_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

import dyncal_pymc as dc
from dyncal_pymc.cli.config_file import Config
from dyncal_pymc.cli.output import say
from dyncal_pymc.errors import DataError, quoted, require_choice
from dyncal_pymc.options.declaring import declarations
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.options.model import ModelOptions
from dyncal_pymc.options.reading import READ_OPTIONS, ROLES, ReadOptions

if TYPE_CHECKING:
    from dyncal_pymc import Data, Fit, Spec

SavedFit = Annotated[Path, Argument(metavar="FIT", help="A fit that --save or fit.save wrote.")]
Out = Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the results here, not to standard output.")]
PlotFile = Annotated[Path | None, Option(metavar="FILE", help="Draw it as .png, .svg or .pdf.")]
Prob = Annotated[float, Option(help="The probability of each interval.")]
ProgressBar = Annotated[bool, Option(help="Show a bar during long work.")]
Workers = Annotated[int | None, Option(help="Local processes.", show_default="one a core")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def repeatable(meaning: str, default: str) -> OptionInfo:
    """Return an option that may be repeated. Typer sees None as its default, so the help has the real one."""
    return Option(help=f"{meaning} Repeat for several.", show_default=default)


def flags_of(options: type, names: str = "") -> Any:
    """Return a dataclass with a flag for each of these options, or for all that have one."""
    made = []
    for name, declared in declarations(options).items():
        if declared.section and (name in names.split() or not names):
            # Python itself settles a seed and a curve that are not given.
            default = None if declared.takes is list or name in ("seed", "curve") else getattr(options, name)
            takes: Any = list[str] if declared.takes is list else declared.takes
            text = declared.help + " Repeatable." * (declared.takes is list)
            spelling = declared.flag or (f"--{name.replace('_', '-')}" if default is False else "")
            flag = Option(
                *filter(None, [spelling]), help=text, metavar=declared.metavar, rich_help_panel=declared.section
            )
            made.append((name, Annotated[takes | None if default is None else takes, flag], default))
    return make_dataclass("Flags", made, kw_only=True)


def _by_label(texts: list[str], flag: str, example: str) -> dict[str, str]:
    """Return entries such as ``STD2=228.4`` as a dict."""
    values: dict[str, str] = {}
    for text in texts:
        label, equals, value = (part.strip() for part in text.rpartition("="))
        if not (label or (equals and flag == "--sample-type")) or values.setdefault(label, value) != value:
            raise DataError(f"{flag} {quoted(text)} is not understood. Give each label once, as {example}.")
    return values


def _as_numbers(texts: list[str], decimal: str | None = None) -> list[Any]:
    """Return numbers, if every text is plainly one. Otherwise return the texts, for the reader to judge."""
    may_have_thousands = decimal in ("comma", ",") and any(re.search(r"\.[0-9]{3}$", text) for text in texts)
    are_plain = all(re.fullmatch(r"-?[0-9]*\.?[0-9]+(e[+-]?[0-9]{1,2})?", text) for text in texts)
    return list(map(float, texts)) if are_plain and not may_have_thousands else list(texts)


@dataclass(kw_only=True)
class Source(flags_of(ReadOptions)):  # type: ignore[misc]
    """The file, and the options of ``read``."""

    file: Annotated[Path, Argument(help="The readings: text, xlsx or Parquet, or - for standard input.")]
    more: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="More files, read in the same way.")] = None
    config: Config = None
    standard: Annotated[
        list[str] | None,
        Option(
            metavar="LABEL=VALUE", help="A standard by its label. Repeatable.", rich_help_panel="Standards and checks"
        ),
    ] = None
    no_header: Annotated[bool, Option("--no-header", help="The file has no header.", rich_help_panel="File format")] = (
        False
    )

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.file, *(self.more or ())) if path is not None]

    def checks_by_label(self) -> dict[str, Any]:
        """Return each check sample's value, or its value and sd."""
        checks = {}
        for label, text in _by_label(self.checks or [], "--check", "QC=5.2 or QC=5.2,0.1").items():
            # QC=5,2 is more likely 5.2 with a decimal comma than 5 with an sd of 2.
            if re.fullmatch("[^,]*,[0-9]+", text):
                raise DataError(
                    f"--check {quoted(f'{label}={text}')} is not understood. Write decimals with a point, as QC=5.2; "
                    "and so too a whole sd, as QC=5,2.0."
                )
            checks[label] = _as_numbers(text.split(",")) if text.count(",") == 1 else _as_numbers([text])[0]
        return checks

    def options(self) -> dict[str, Any]:
        """Return the keyword arguments of ``read``."""
        given = {name: getattr(self, name) for name in READ_OPTIONS if getattr(self, name) not in (None, [])}
        given |= {name: given[name][0] for name in ("time", "y") if len(given.get(name, ())) == 1}
        given |= {name: False for name in ROLES if given.get(name) == "none"}
        if self.no_header:
            given["header"] = False
        if self.standard and self.standards:
            raise DataError("--standard and --standards both give the standards' values. Put them all in the table.")
        if self.standard:
            values = _by_label(self.standard, "--standard", "STD2=228.4")
            given["standards"] = dict(zip(values, _as_numbers(list(values.values()), self.decimal), strict=True))
        if self.checks:
            given["checks"] = self.checks_by_label()
        if self.sample_types:
            given["sample_types"] = _by_label(self.sample_types, "--sample-type", "Ref=standard")
        return given

    def read(self, fit: "Fit | None" = None) -> "Data":
        """Return the record, or new rows for a saved fit, and describe it to the user."""
        from dyncal_pymc.io.reading.reader import read_more

        if fit is None:
            data = dc.read(self.files, **self.options())
        else:
            data = read_more(self.files, self.options(), fit.data, fit.spec.covariates)
        say(data.describe())
        return data


@dataclass(kw_only=True)
class Model(flags_of(ModelOptions)):  # type: ignore[misc]
    """The fields of ``Spec``, and which model they change."""

    model: Annotated[
        str | None,
        Option(help="adaptive, or paper for Rivers and Boone's, as sir and static need.", rich_help_panel="Model"),
    ] = None

    def spec(self) -> "Spec":
        given = {name: value for name, value in asdict(self).items() if value is not None and name != "model"}
        if "," in str(self.x0_prior):
            given["x0_prior"] = self.x0_prior.split(",")
        if self.model is not None:
            require_choice("--model", self.model, ["paper", "adaptive"])
        return getattr(dc.Spec, self.model)(**given) if self.model else dc.Spec(**given)


def fitting_flags(names: str = "") -> Any:
    """Return a group of these options of ``calibrate``, or of all."""

    @dataclass(kw_only=True)
    class Fitting(flags_of(Options, names)):  # type: ignore[misc]
        progress: ProgressBar = True

        def options(self) -> dict[str, Any]:
            options = asdict(self)
            if "=" in (text := options.get("weights") or ""):
                try:
                    options["weights"] = dict(map(float, pair.split("=")) for pair in text.split(","))  # type: ignore[misc]
                except ValueError:
                    raise DataError(f"--weights {quoted(text)} is not understood. Write it as 0=4,5=2,10=1.") from None
            return options

    return Fitting


def _typed_value(text: str) -> int | float | bool | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def parse_settings(pairs: list[str], option: str, text: str, example: str) -> dict[str, Any]:
    """Return each ``name=value`` of an option's ``text``."""
    settings: dict[str, Any] = {}
    for name, equals, value in (pair.partition("=") for pair in pairs):
        if not equals:
            raise DataError(f"{option} {quoted(text)} is not understood. Write it as {example}.")
        settings[name.strip().replace("-", "_")] = _typed_value(value.strip())
    return settings


def parse_method(text: str, model: Model, **defaults: object) -> dict[str, Any]:
    """Return the arguments of ``calibrate`` for a text such as ``sir,x0_rule=paper,curve=linear``."""
    method, *pairs = text.split(",")
    settings = parse_settings(pairs, "--method", text, "sir,x0_rule=paper,curve=linear")
    of_model = {field.name: settings.pop(field.name) for field in fields(Model) if field.name in settings}
    return {"method": method.strip(), "spec": replace(model, **of_model).spec(), **defaults, **settings}
