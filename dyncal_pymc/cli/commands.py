"""From a plain function to a command, with its groups of flags spread out, ``--config``, and ``--force``.

A command's outputs are known by the names of its arguments, and every other path that it is given is an input. So a
new command has its outputs checked before it starts, without asking for that.
"""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from dyncal_pymc.cli.config_file import Config
from dyncal_pymc.cli.installation import Unexpected
from dyncal_pymc.cli.output import OUTPUTS, start_writing
from dyncal_pymc.errors import DataError

Force = Annotated[bool, Option("--force", help="Replace output files that exist. An input is never replaced.")]


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Return a function whose parameters are the flags that Typer is to show."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    flags: dict[str, inspect.Parameter] = {}
    for name, parameter in own.items():
        # Two groups may share an option, and then both get its value.
        flags |= inspect.signature(groups[name]).parameters if name in groups else {name: parameter}
    flags["config"] = inspect.Parameter("config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Config)
    if not flags.keys().isdisjoint(OUTPUTS):
        flags["force"] = flags["config"].replace(name="force", default=False, annotation=Force)

    @wraps(function)
    def run(**values: Any) -> None:
        start_writing(values)
        gathered = {
            name: group(**{each.name: values[each.name] for each in fields(group)}) for name, group in groups.items()
        }
        try:
            function(**{name: (values | gathered)[name] for name in own})
        except EOFError as error:
            raise Unexpected from error

    # Keywords alone, because a group may put an option with a default before an argument without one.
    run.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flags.values()])  # type: ignore[attr-defined]
    run.__annotations__ = {name: each.annotation for name, each in flags.items()}
    return run


class CommandWithSingleColumns(TyperCommand):
    """It refuses an option for one column that is given twice. Typer would keep the last and say nothing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, in_order = self.make_parser(ctx).parse_args(list(args))
        for option in in_order:
            if option.metavar == "COLUMN" and not option.multiple and in_order.count(option) > 1:
                raise DataError(
                    f"{option.opts[0]} is given twice, and takes one column. Give one. If each is an analyte's, run "
                    "the command for each."
                )
        return super().parse_args(ctx, args)
