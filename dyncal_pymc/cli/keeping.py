"""The commands that give a saved fit new rows: ``predict``, ``update`` and ``monitor``."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.groups import Bar, Out, Picture, Prob, Saved, with_groups
from dyncal_pymc.cli.source import Source
from dyncal_pymc.cli.terminal import ALARM, check_outputs, deliver, deliver_unknowns, draw, say, telling
from dyncal_pymc.errors import DataError, printable, quoted, require_probability


@dataclass
class Watch:
    """``monitor``'s options."""

    check: Annotated[
        list[str] | None, Option(metavar="LABEL=VALUE[,SD]", help="A check sample and its known value. Repeatable.")
    ] = None
    false_alarm: Annotated[float, Option(help="The chance of an alarm at each point while the model holds.")] = 0.005

    def options(self) -> dict[str, Any]:
        checks = {}
        for text in self.check or ():
            label, _, value = text.rpartition("=")
            if not label or label in checks or (len(parts := value.split(",")) == 2 and parts[1].isdigit()):
                raise DataError(
                    f"--check {quoted(text)} is not understood. Give each label once, as QC=5.2 or QC=5.2,0.1."
                )
            checks[label] = parts if len(parts) == 2 else value
        return {"checks": checks, "false_alarm": self.false_alarm}


@dataclass
class MaybeSource(Source):
    file: Annotated[Path | None, Argument(help="New readings to judge. Without them, the fit's own.")] = None  # type: ignore[assignment]


@contextmanager
def _alone_with(path: Path) -> Iterator[None]:
    """Wait until no other update has the fit. The system frees the lock if its holder dies."""
    from filelock import FileLock, Timeout

    if not path.is_file():
        raise DataError(f"{printable(path)}: there is no such file. Make the first fit with dyncal calibrate --save.")
    lock = FileLock(path.resolve().with_name(f".{path.resolve().name}.lock"))
    try:
        try:
            lock.acquire(timeout=1)
        except Timeout:
            say(f"Waiting for another update of {printable(path)} to end.")
            lock.acquire()
    except OSError as error:
        raise DataError(
            f"{printable(path)} cannot be locked ({error.strerror}). Its folder must allow writing."
        ) from None
    try:
        yield
    finally:
        lock.release()


@with_groups
def predict(*, fit: Saved, source: Source, out: Out = None, prob: Prob = 0.95, progress: Bar = True) -> None:
    """Give each unknown in FILE a value on a saved FIT, which does not change."""
    check_outputs([out], None, fit, *source.inputs)
    rows = source.read(needs_x=False)
    with telling():
        deliver_unknowns(dc.load(fit).predict(rows, prob, progress=progress), out, prob)


@with_groups
def update(
    *,
    fit: Saved,
    source: Source,
    out: Out = None,
    refit: Annotated[bool, Option("--refit", help="Sample afresh, and revise and give every result.")] = False,
    watch: Watch,
    prob: Prob = 0.95,
    progress: Bar = True,
) -> None:
    """Add the rows of FILE to a saved FIT, and give FILE's unknowns. Exits 4 if a new row is out of control."""
    require_probability("--prob", prob)
    check_outputs([out], None, fit, *source.inputs)
    check_outputs([fit], None, *source.inputs)
    options, rows = watch.options(), source.read(needs_x=False)
    with _alone_with(fit), telling():
        updated = dc.load(fit).update(rows, refit=refit, progress=progress, **options)
        done = updated.updates[-1]
        # If the fit cannot be written, the same command gives the same results again.
        deliver_unknowns(updated.unknowns(prob, latest=not refit), out, prob)
        say(repr(done))
        if done.added or refit:
            updated.save(fit)
            say(f"Wrote {printable(fit)}.")
    raise Exit(ALARM if done.alarms else 0)


@with_groups
def monitor(
    *,
    fit: Saved,
    source: MaybeSource,
    watch: Watch,
    latest: Annotated[bool, Option("--latest", help="Only what the last update added.")] = False,
    out: Out = None,
    plot: Picture = None,
    progress: Bar = True,
) -> None:
    """Judge each calibration against its forecast, and each check sample. Exits 4 if any is out of control."""
    check_outputs([out], plot, fit, *source.inputs)
    if source.file is None and (given := source.options()):
        raise DataError(f"--{next(iter(given)).replace('_', '-')} says how to read a FILE. Give one, or leave it out.")
    options, rows = watch.options(), None if source.file is None else source.read(needs_x=False)
    chart = dc.load(fit).monitor(rows, latest=latest, progress=progress, **options)
    deliver(chart.table, out)
    draw(chart.plot, plot)
    for text in dict.fromkeys([chart.verdict, *chart.warnings]):
        say(text if text == chart.verdict else f"Warning: {text}")
    raise Exit(ALARM if chart.alarm else 0)
