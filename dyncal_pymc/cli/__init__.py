"""The ``dyncal`` command.

Each command is a function whose arguments are its flags and whose docstring is its help. It calls the public Python
interface and prints what that returns. NumPy, pandas and the rest are imported only when a command runs, so that
``--help`` is quick.
"""

import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from dyncal_pymc.cli import calibrating, comparing, planning, study, updating
from dyncal_pymc.cli.commands import CommandWithSingleColumns, as_command
from dyncal_pymc.cli.installation import cache, fault_message, installation
from dyncal_pymc.cli.interrupts import prompt_interrupts
from dyncal_pymc.cli.output import say
from dyncal_pymc.errors import NO_ROOM, CalibrationWarning, DataError

# The exit status of an error that no check foresaw: EX_SOFTWARE, of sysexits.h.
FAULT_STATUS = 70

COMMANDS: dict[str, list[Any]] = {
    "Calibrate": [
        calibrating.demo,
        calibrating.read,
        calibrating.calibrate,
        calibrating.report,
        calibrating.batch,
        calibrating.addition,
        planning.combine,
    ],
    "Give a saved fit new readings": [updating.predict, updating.update, updating.monitor],
    "Plan": [planning.forecast, planning.limits, planning.design],
    "Check and compare methods": [comparing.validate, comparing.compare, comparing.crosscheck, study.study],
    "Maintain": [cache],
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich")
for section, functions in COMMANDS.items():
    for function in functions:
        app.command(cls=CommandWithSingleColumns, rich_help_panel=section)(as_command(function))


@app.callback(invoke_without_command=True)
def _dyncal(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    verbose: Annotated[
        bool,
        typer.Option(
            "--verbose", help="With --version, all that a bug report needs. With a command, an error's traceback."
        ),
    ] = False,
) -> None:
    """Bayesian calibration of instruments that drift."""
    if version:
        import dyncal_pymc

        print(f"dyncal-pymc {dyncal_pymc.__version__}")
        if verbose:
            print(installation())
        raise typer.Exit
    if context.invoked_subcommand is None:
        context.fail("Missing command.")


def _discard_output() -> None:
    """Python would otherwise complain again, when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends it with one message and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # CSV is UTF-8 wherever it goes. A terminal shows what it can of a label, and spells out the rest.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with prompt_interrupts(), warnings.catch_warnings():
            # The commands print these themselves, without Python's file and line.
            warnings.simplefilter("ignore", CalibrationWarning)
            app(arguments, prog_name="dyncal")
    except DataError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        say("Error: The machine ran out of memory. Ask for fewer draws, or split the record.")
        sys.exit(2)
    except BrokenPipeError:
        # The reader has gone, as head does.
        _discard_output()
        sys.exit(1)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            _discard_output()
            say(f"Error: The output cannot be written ({error.strerror}). Make room, or send it elsewhere.")
            sys.exit(2)
        say(fault_message(error, verbose="--verbose" in (sys.argv[1:] if arguments is None else arguments)))
        sys.exit(FAULT_STATUS)
