"""The ``dyncal`` command.

Each command is a function whose arguments are its flags and whose docstring is its help. It calls the public Python
interface and prints what that returns. NumPy, pandas and the rest are imported only when a command runs, so that
``--help`` is quick.
"""

import io
import os
import sys
import warnings
from typing import Annotated

import typer

from dyncal_pymc.cli import calibrating, comparing, planning, study, updating
from dyncal_pymc.cli.interrupts import prompt_interrupts
from dyncal_pymc.cli.output import say
from dyncal_pymc.errors import CalibrationWarning, DataError

# In the order that --help lists them.
COMMANDS = (
    calibrating.demo,
    calibrating.calibrate,
    calibrating.read,
    calibrating.report,
    calibrating.batch,
    updating.predict,
    updating.update,
    updating.monitor,
    planning.forecast,
    planning.limits,
    planning.design,
    planning.combine,
    comparing.compare,
    comparing.validate,
    comparing.crosscheck,
    study.study,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in COMMANDS:
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        import dyncal_pymc

        print(f"dyncal-pymc {dyncal_pymc.__version__}")
        raise typer.Exit


@app.callback()
def _dyncal(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Bayesian calibration of instruments that drift."""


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
        # The reader has gone, as head does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
