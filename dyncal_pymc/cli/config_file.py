"""``--config``: a command's options in a TOML file. Options on the command line count more.

    y = "Area"                  a flag's name, or that of the argument in Python
    skip-first = 2
    [standards]                 whatever is typed as LABEL=VALUE can be a table
    DML = -341.0
    [calibrate]                 for this command alone
    model = "adaptive"

One file serves every command. Each takes those of the settings at the top that it has an option for.
"""

import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from dyncal_pymc.cli.output import OUTPUTS, target
from dyncal_pymc.errors import DataError, printable, quoted

MOST_BYTES = 2**20
HEADING = "# Settings for dyncal --config. Any other option of a command can be added."
PATHS = ("standards", "save_in", *OUTPUTS)

# A Typer option or argument. Their classes are not public.
type Parameter = Any
type Settings = dict[str, Any]


def _load(path: Path) -> Settings:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise DataError(f"{printable(path)} is too large to be settings. Give a TOML file to --config.")
        return tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise DataError(f"{printable(path)}: cannot be opened ({error.strerror}). Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DataError(
            f'{printable(path)} is not TOML in UTF-8: {printable(error)}. Write each setting as name = "value", with '
            "quotes around any label that has a space."
        ) from None


def _names_of(command: Any) -> dict[str, tuple[Parameter, bool]]:
    """Return each name that sets a command's option, and whether it means the opposite, as ``monthfirst`` does."""
    names = {}
    for parameter in command.params:
        if parameter.param_type_name == "option" and parameter.name != "config":
            names[parameter.name] = (parameter, False)
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                names[flag.removeprefix("--").replace("-", "_")] = (parameter, flag in parameter.secondary_opts)
    return names


def _as_flags_have_it(key: str, value: Any) -> tuple[str, Any]:
    name = key.replace("-", "_")
    if name == "standards" and isinstance(value, dict):
        return "standard", value
    if name == "header" and value is False:
        return "no_header", True
    return name, value


def _text(value: Any) -> str:
    """As it would be typed after the flag."""
    if isinstance(value, list):
        # A whole number after a comma would look like decimals.
        return ",".join(_text(float(each) if type(each) is int else each) for each in value)
    if isinstance(value, float) and re.fullmatch(r"-?[0-9]+\.[0-9]{3}", repr(value)):
        # Three decimals could be taken for thousands.
        return f"{value!r}0"
    return str(value)


def _entries(name: str, table: Mapping[str, Any]) -> list[str]:
    if name == "where":
        lists = {column: values if isinstance(values, list) else [values] for column, values in table.items()}
        return [f"{column}={value}" for column, values in lists.items() for value in values]
    return [f"{label}={_text(value)}" for label, value in table.items()]


def _value_for(parameter: Parameter, is_opposite: bool, value: Any, place: str, folder: Path) -> Any:
    """Return what Typer is to take as the option's default."""
    if parameter.name == "force":
        raise DataError(f"{place} cannot be set in a file. Remove that line, and give --force on the command line.")
    if parameter.is_flag:
        if not isinstance(value, bool):
            raise DataError(f"{place} cannot be {quoted(value)}. Give true or false, without quotes.")
        return value != is_opposite
    if value is False and parameter.metavar == "COLUMN":
        value = "none"
    is_nested = isinstance(value, dict) and any(isinstance(each, dict) for each in value.values())
    is_list_for_one = isinstance(value, list) and not parameter.multiple and parameter.metavar == "COLUMN"
    if isinstance(value, bool) or is_nested or is_list_for_one:
        remedy = "Put quotes around a label that has a point in it" if is_nested else "Give one value"
        raise DataError(f"{place} cannot be {quoted(value)}. {remedy}, as {parameter.opts[0]} takes it.")

    if isinstance(value, dict):
        entries = _entries(parameter.name, value)
        return entries if parameter.multiple else ",".join(entries)
    if parameter.multiple:
        return [str(each) for each in value] if isinstance(value, list) else [str(value)]
    if parameter.name in PATHS:
        return str(folder / Path(str(value)).expanduser())
    return _text(value) if isinstance(value, list) else str(value)


def _refuse_unknown(key: str, known: set[str], path: Path, whose: str) -> None:
    close = get_close_matches(key.replace("-", "_"), sorted(known), 1)
    remedy = f"Did you mean {quoted(close[0])}?" if close else "See dyncal COMMAND --help for the names."
    raise DataError(
        f"{printable(path)}: {quoted(key)} is not an option of {whose}. {remedy} A setting that stands below a [table] "
        "belongs to that table."
    )


def _settings_for(context: Context, settings: Settings, path: Path) -> Settings:
    """Return the settings at the top that this command has an option for, and then those of its own table."""
    commands = context.find_root().command.commands  # type: ignore[attr-defined]
    own_names = set(_names_of(context.command))
    all_names = {name for command in commands.values() for name in _names_of(command)}
    tables = {key: value for key, value in settings.items() if key in commands and isinstance(value, dict)}
    for command, table in tables.items():
        names = set(_names_of(commands[command]))
        for key, value in table.items():
            if _as_flags_have_it(key, value)[0] not in names:
                _refuse_unknown(key, names, path, f"dyncal {command}")

    shared = dict(_as_flags_have_it(key, value) for key, value in settings.items() if key not in tables)
    for name in shared.keys() - all_names:
        _refuse_unknown(name, all_names, path, "any command")
    if "pattern" not in own_names and not shared.keys() <= own_names:
        # The file is a method's. To a command that reads no table, x or instrument would mean something else.
        own_names -= set(_names_of(commands["read"]))
    own = dict(_as_flags_have_it(key, value) for key, value in tables.get(str(context.command.name), {}).items())
    return {name: value for name, value in shared.items() if name in own_names} | own


def _take_as_defaults(context: Context, path: Path | None) -> Path | None:
    if path is not None:
        names = _names_of(context.command)
        defaults = {}
        for name, value in _settings_for(context, _load(path), path).items():
            parameter, is_opposite = names[name]
            place = f"{printable(path)}: {name}"
            defaults[parameter.name] = _value_for(parameter, is_opposite, value, place, path.expanduser().parent)
        context.default_map = defaults
    return path


Config = Annotated[
    Path | None,
    Option(metavar="TOML", help="Take any of these options from a file.", is_eager=True, callback=_take_as_defaults),
]


def _other_settings(path: Path, replaced: set[str]) -> Settings:
    """Return what a file that is about to be written again has besides."""
    if not path.is_file():
        return {}
    settings = _load(path)
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    if any(re.match(r"""[^"'#]*(("[^"]*"|'[^']*')[^"'#]*)*#""", line) for line in lines if line != HEADING):
        raise DataError(f"{printable(path)} has comments, which would be lost. Give --save-config another name.")
    return {key: value for key, value in settings.items() if _as_flags_have_it(key, value)[0] not in replaced}


def write_config(options: Mapping[str, Any], replaced: set[str], path: Path) -> None:
    """Write ``read``'s options. Of a file that is there already, the settings that are not ``replaced`` stay."""
    import tomli_w

    settings = dict(options)
    if isinstance(settings.get("standards"), Path):
        settings["standards"] = Path(os.path.relpath(settings["standards"], path.absolute().parent)).as_posix()
    text = tomli_w.dumps(settings | _other_settings(path, replaced))
    target(path).write(f"{HEADING}\n{text}".encode(errors="backslashreplace"))
