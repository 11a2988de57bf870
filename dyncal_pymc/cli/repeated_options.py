"""A command that refuses an option for one column when it is given twice. Typer would keep the last and say nothing."""

from typing import Any

from dyncal_pymc.cli.grouped_help import CommandInSections
from dyncal_pymc.errors import DataError, quoted


class CommandWithSingleColumns(CommandInSections):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: list[Any] = [parameter for parameter in self.params if parameter.param_type_name == "option"]
        with_a_value = {flag: option for option in options if not option.is_flag for flag in option.opts}
        given: dict[str, str] = {}
        words = iter(args)
        for word in words:
            flag, equals, value = word.partition("=")
            if word == "--":
                break
            if flag not in with_a_value:
                continue
            option = with_a_value[flag]
            value = value if equals else next(words, "")
            if option.metavar == "COLUMN" and not option.multiple and given.setdefault(flag, value) != value:
                raise DataError(
                    f"{flag} is given twice, as {quoted(given[flag])} and {quoted(value)}, and takes one column. Give "
                    "one. If each is an analyte's, run the command for each."
                )
        return super().parse_args(ctx, args)
