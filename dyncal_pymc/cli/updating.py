"""The commands that give a saved fit new rows: ``predict``, ``update`` and ``monitor``.

They are made to be run by a scheduler each night. The exit status tells of an alarm, and two updates of one fit take
turns, so that neither loses the other's rows.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from dyncal_pymc.cli.flags import Out, PlotFile, Prob, ProgressBar, SavedFit, Source
from dyncal_pymc.cli.output import (
    ALARM_STATUS,
    load_fit,
    output_plot,
    output_table,
    output_unknowns,
    printing_warnings,
    say,
    say_verdict,
    say_warnings,
    verdict_of,
)
from dyncal_pymc.errors import DataError, printable, require_probability

if TYPE_CHECKING:
    from dyncal_pymc import Fit


FalseAlarm = Annotated[float, Option(help="The chance of an alarm at each point while the model holds.")]


@dataclass(kw_only=True)
class OptionalSource(Source):
    """A ``Source`` whose file may be left out."""

    file: Annotated[Path | None, Argument(help="New readings to judge. Without them, the fit's own.")] = None  # type: ignore[assignment]


def _further_checks(source: Source, fit: "Fit") -> dict[str, Any]:
    """Take the checks out of the reading options, and return those that the fit does not read as checks anyway."""
    remembered = fit.data.reading.options.get("checks", {})
    given, source.checks = source.checks_by_label(), None
    return {label: value for label, value in given.items() if remembered.get(label) != value}


def predict(*, fit: SavedFit, source: Source, out: Out = None, prob: Prob = 0.95, progress: ProgressBar = True) -> None:
    """Give each unknown in FILE a value on a saved FIT, which does not change."""
    with printing_warnings():
        saved = load_fit(fit)
    with printing_warnings() as of_new_rows:
        rows = source.read(saved)
        table = saved.predict(rows, prob, progress=progress)
        output_unknowns(table, out, prob)
    of_fit = [finding for finding in saved.findings if finding.stage != "update"]
    say_verdict(verdict_of([*of_new_rows, *of_fit], table))


def update(
    *,
    fit: SavedFit,
    source: Source,
    out: Out = None,
    refit: Annotated[bool, Option("--refit", help="Sample again, then revise and print every result.")] = False,
    admit: Annotated[bool, Option("--admit", help="Use FILE's calibrations, even if they have failed.")] = False,
    false_alarm: FalseAlarm = 0.005,
    prob: Prob = 0.95,
    progress: ProgressBar = True,
) -> None:
    """Add the rows of FILE to a saved FIT, and give FILE's unknowns. Exits 4 if a new row is out of control."""
    from dyncal_pymc.io.writing import Target, locked

    require_probability("--prob", prob)
    if not fit.is_file():
        raise DataError(f"{printable(fit)}: there is no such file. Make the first fit with dyncal calibrate --save.")
    # This refuses a fit that could not be renewed, before any work.
    Target(fit, overwrite=True)
    with locked(fit, lambda: say(f"Waiting for another update of {printable(fit)} to end.")), printing_warnings():
        saved = load_fit(fit)
        checks = _further_checks(source, saved)
        rows = source.read(saved)
        updated = saved.update(
            rows, refit=refit, admit=admit, checks=checks, false_alarm=false_alarm, progress=progress
        )
        last_update = updated.updates[-1]
        table = updated.unknowns(prob, latest=not refit)
        # The results come first. If they or the fit cannot be written, the old fit gives them again.
        output_unknowns(table, out, prob)
        say(repr(last_update))
        if last_update.added or last_update.admitted or refit:
            updated.save(fit, compact=saved.is_compact, overwrite=True)
            say(f"Wrote {printable(fit)}.")
    say_verdict(verdict_of(updated.findings, table))
    raise Exit(ALARM_STATUS if last_update.alarms else 0)


def monitor(
    *,
    fit: SavedFit,
    source: OptionalSource,
    false_alarm: FalseAlarm = 0.005,
    latest: Annotated[bool, Option("--latest", help="Only what the last update added.")] = False,
    out: Out = None,
    plot: PlotFile = None,
    progress: ProgressBar = True,
) -> None:
    """Judge each calibration against its forecast, and each check sample. Exits 4 if any is out of control."""
    options = [name for name in source.options() if name != "checks"]
    if source.file is None and source.config is None and options:
        flag = options[0].replace("_", "-")
        raise DataError(f"--{flag} says how to read a FILE. Give one, or leave it out.")
    saved = load_fit(fit)
    checks = _further_checks(source, saved)
    rows = None if source.file is None else source.read(saved)
    chart = saved.monitor(rows, checks=checks, false_alarm=false_alarm, latest=latest, progress=progress)
    output_table(chart.table, out)
    output_plot(chart.plot, plot)
    say_warnings(warning for warning in dict.fromkeys(chart.warnings) if warning != chart.verdict)
    say(chart.verdict)
    raise Exit(ALARM_STATUS if chart.alarm else 0)
