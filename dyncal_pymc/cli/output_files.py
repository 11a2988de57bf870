"""The files that a command writes, and ``--force``.

A command's outputs are known by the names of its arguments, and every other path that it is given is an input. So a
new command has ``--force``, and has its outputs checked before it starts, without asking for either.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

import dyncal_pymc as dc
from dyncal_pymc.cli.shared_options import set_parameters
from dyncal_pymc.errors import DataError, printable, require_choice

if TYPE_CHECKING:
    from dyncal_pymc.io.table_writer import Target

OUTPUTS = ("out", "report", "save", "residuals", "plot", "save_config")

Force = Annotated[bool, Option("--force", help="Replace output files that exist. An input is never replaced.")]


class _Files(NamedTuple):
    outputs: list[Path]
    inputs: list[Path]
    force: bool
    fingerprints: list[str]


_RUNNING: ContextVar[_Files] = ContextVar("the files of the command that is running")


def target(path: Path) -> "Target":
    """Return a place for the running command to write, or refuse it."""
    from dyncal_pymc.io.table_writer import Target

    files = _RUNNING.get()
    return Target(path, files.force, files.inputs, files.fingerprints)


def check_outputs(further: Iterable[Path] = ()) -> None:
    """Refuse any of the command's outputs, and of ``further`` ones, that cannot or must not be written."""
    taken = set()
    for path in [*_RUNNING.get().outputs, *further]:
        if os.path.realpath(path) in taken:
            raise DataError(f"{printable(path)} is named for two outputs. Give each its own file.")
        taken.add(os.path.realpath(path))
        target(path)


def load_fit(path: Path) -> "dc.Fit":
    """Load a saved fit. The files that it was read from then count among the command's inputs."""
    fit = dc.load(path)
    _RUNNING.get().fingerprints.extend(fit.data.reading.fingerprints)
    check_outputs()
    return fit


def _inputs(values: Mapping[str, Any]) -> Iterator[Path]:
    for name, value in values.items():
        for path in value if isinstance(value, list) else [value]:
            if isinstance(path, Path) and name not in OUTPUTS:
                yield Path("/dev/stdin" if str(path) == "-" else os.path.expanduser(path))  # noqa: PTH111


def with_force(command: Callable[..., None]) -> Callable[..., None]:
    """Return the same command, which has ``--force`` and first checks its outputs if it has any."""
    parameters = inspect.signature(command).parameters
    if parameters.keys().isdisjoint(OUTPUTS):
        return command

    @wraps(command)
    def run(force: bool, **values: Any) -> None:
        outputs = [values[name] for name in OUTPUTS if values.get(name) is not None]
        _RUNNING.set(_Files(outputs, list(_inputs(values)), force, fingerprints=[]))
        check_outputs()
        if values.get("plot") is not None:
            require_choice("The ending of --plot", values["plot"].suffix.lower(), [".png", ".svg", ".pdf"])
        command(**values)

    option = inspect.Parameter("force", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Force)
    set_parameters(run, [*parameters.values(), option])
    return run
