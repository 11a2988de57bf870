"""How an option is declared, checked and shown."""

import inspect
import math
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

from dyncal_pymc.errors import DataError, quoted, require_choice, require_count

# A check takes an option's name and value. It returns the value in one plain form, or says what to give instead.
type Check = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Declaration:
    """What is declared of an option besides its name, type and default.

    Attributes:
        help: What it does, for the docstring and for ``--help``.
        section: Its heading in ``--help``. An option with none has no flag.
        check: It is applied to any value but a default of None.
        takes: The type of its flag's value. A flag that takes a ``list`` may be repeated.
        metavar: What ``--help`` calls that value.
        flag: Its flag, if that is not its name with hyphens.
    """

    help: str
    section: str = ""
    check: Check | None = None
    takes: type = str
    metavar: str | None = None
    flag: str = ""


def option(help: str, default: Any = None, **declared: Any) -> Any:
    """Return a dataclass field that is an option. The keywords are those of ``Declaration``."""
    return field(default=default, metadata={"declaration": Declaration(help, **declared)})


def switch(help: str, default: bool | None = None, **declared: Any) -> Any:
    """Return an option that is on or off."""
    return option(help, default, check=checked_switch, takes=bool, **declared)


def declarations(options: Any) -> dict[str, Declaration]:
    """Return the options of a dataclass by name."""
    return {each.name: each.metadata["declaration"] for each in fields(options) if each.metadata}


def check_options(options: Any) -> None:
    """Check each option of a frozen dataclass, and store it in its plain form."""
    for name, declared in declarations(options).items():
        value = getattr(options, name)
        is_unstated = value is None and getattr(type(options), name, ()) is None
        if declared.check and not is_unstated:
            object.__setattr__(options, name, declared.check(name, value))


def with_help(docstring: str | None, options: Any) -> str:
    """Return the docstring with the options' help in place of its line ``{options}``."""
    entries = [f"{name}: {declared.help}" for name, declared in declarations(options).items()]
    lines = [textwrap.fill(entry, 112, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries]
    return inspect.cleandoc(docstring or "").replace("    {options}", "\n".join(lines))


def takes_options[F: Callable[..., Any]](options: type) -> Callable[[F], F]:
    """Show a dataclass's options in the signature and docstring of a function that takes them as ``**options``."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = {name: each for name, each in signature.parameters.items() if each.kind is not each.VAR_KEYWORD}
        added = [inspect.signature(options).parameters[name] for name in declarations(options) if name not in own]
        function.__signature__ = signature.replace(parameters=[*own.values(), *added])  # type: ignore[attr-defined]
        function.__doc__ = with_help(function.__doc__, options)
        return function

    return decorate


# Checks.


def checked_switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise DataError(f"{name} cannot be {quoted(value)}. Give True or False.")
    return bool(value)


def checked_number(name: str, value: Any, positive: bool = True) -> float:
    with suppress(TypeError, ValueError):
        if math.isfinite(number := float(value)) and (number > 0 or not positive):
            return number
    raise DataError(f"{name} cannot be {quoted(value)}. Give a {'positive' if positive else 'finite'} number.")


def checked_centre_and_spread(name: str, value: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        centre, spread = as_list(value) if isinstance(value, str) else value
        return checked_number(name, centre, positive=False), checked_number(name, spread)
    raise DataError(f"{name} cannot be {quoted(value)}. Give two numbers: a centre and a positive spread.")


def one_of(*choices: str) -> Check:
    """Return a check that a value is one of these words."""

    def check(name: str, value: str) -> str:
        require_choice(name, value, choices)
        return value

    return check


def count(least: int, most: float = float("inf")) -> Check:
    """Return a check that a value is a whole number in this range."""

    def check(name: str, value: int) -> int:
        require_count(name, value, least)
        if value > most:
            raise DataError(f"{name}={value:,} would not fit in memory. Give at most {most:,}.")
        return int(value)

    return check


def as_list(value: object) -> list[Any]:
    """Return the values of an option that may be given once or several times."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def checked_names(name: str, value: object) -> tuple[str, ...]:
    """Return one label or several, each once."""
    given = [value] if isinstance(value, str) else value
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise DataError(f'{name} cannot be {quoted(value)}. Give a list of names, such as ["a", "b"].')
    names = tuple(dict.fromkeys(str(each).strip() for each in given))
    if "" in names:
        raise DataError(f"{name} holds an empty name. Leave it out.")
    return names


def require_option_names(given: object, names: Collection[str]) -> None:
    """Refuse anything but a dict of options that have these names."""
    if not isinstance(given, Mapping):
        raise DataError('reading must be a dict of options of read, such as {"y": "Area"}.')
    for name in given:
        require_choice("An option", name, names)
