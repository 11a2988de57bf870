"""The commands that make a fit or show one: ``demo``, ``calibrate``, ``batch``, ``read`` and ``report``."""

import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.groups import (
    Candidates,
    Model,
    Out,
    Prob,
    Sampling,
    Saved,
    Scheduler,
    Static,
    Workers,
    with_groups,
)
from dyncal_pymc.cli.source import Source
from dyncal_pymc.cli.terminal import check_outputs, deliver, deliver_unknowns, say, tell_of_unknowns
from dyncal_pymc.errors import DataError, printable, quoted, require_probability

SCREENFUL = 40

Method = Annotated[str, Option(help="nuts, joint, sir or static.")]


def demo() -> None:
    """Calibrate two records that ship with the package: real cadmium readings, and a simulated drifting instrument."""
    import numpy as np

    from dyncal_pymc.data.simulation import SimulatedData

    print("1. A single calibration. The unknown is a sample of 10 ppb.\n", flush=True)
    print(dc.calibrate(dc.example("cadmium"), seed=1))

    print("\n\n2. An instrument that drifts. It is simulated, so the truth is known.\n", flush=True)
    data = dc.example("drifting")
    assert isinstance(data, SimulatedData)
    fit = dc.calibrate(data, seed=1)
    table, truth = fit.unknowns(), data.true_x0
    fixed = dc.calibrate(data, method="static").unknowns()
    errors = [np.sqrt(np.mean((found.estimate - truth) ** 2)) for found in (table, fixed)]
    held = ((table.lower <= truth) & (truth <= table.upper)).mean()
    print(f"{fit}\n\nThe 95% intervals hold the truth {held:.0%} of the time.")
    print(f"The root mean square error is {errors[0]:.2f}, against {errors[1]:.2f} for one fixed curve.")


@with_groups
def calibrate(
    *,
    source: Source,
    out: Out = None,
    report: Annotated[Path | None, Option(metavar="HTML", help="Write a report that needs no network.")] = None,
    save: Annotated[Path | None, Option(metavar="NC", help="Save the fit, for dc.load or ArviZ.")] = None,
    prob: Prob = 0.95,
    model: Model,
    method: Method = "nuts",
    sampling: Sampling,
    sir: Candidates,
    x0_rule: Annotated[str, Option(help="SIR: exact, paper or printed.")] = "exact",
    static: Static,
) -> None:
    """Give each unknown in FILE a value and an interval."""
    from dyncal_pymc.results.display import diagnostics_line

    require_probability("--prob", prob)
    check_outputs([out, report, save], None, *source.inputs)
    spec = model.spec()
    options: dict[str, Any] = asdict(sampling) | asdict(sir) | {"x0_rule": x0_rule} | static.options()
    fit = dc.calibrate(source.read(), spec, method, **options)
    table = fit.unknowns(prob)
    # With a report to read, thousands of rows would only push the warnings off the screen.
    if out is not None or report is None or not sys.stdout.isatty() or len(table) <= SCREENFUL:
        deliver(table, out)
    if fit.diagnostics:
        say(f"Seed {fit.options['seed']}. {diagnostics_line(fit.diagnostics)}")
    tell_of_unknowns(table, prob)
    for jump in fit.jumps().itertuples() if spec.jumps else ():
        on = f" on {quoted(jump.instrument)}" if fit.instruments else ""
        when = f"between {jump.after} and {jump.before}"
        say(f"Jump of {jump.change:+.3g}{on} {when}, probability {jump.probability:.2f}.")
    for warning in fit.warnings:
        say(f"Warning: {warning}")
    for path, write in ((save, fit.save), (report, fit.report)):
        if path is not None:
            write(path)
            say(f"Wrote {printable(path)}.")


def _file_names(names: list[str]) -> list[str]:
    """A plain and distinct name for each fit's file, even where case counts for nothing."""
    stems = [
        re.sub(r"[^\w-]+", "_", re.sub(r"\.(csv|tsv|txt|xlsx|parquet)\b", "", name)).strip("_-")[-100:] or "fit"
        for name in names
    ]
    lower = [stem.lower() for stem in stems]
    return [f"{stem}.nc" if lower.count(stem.lower()) == 1 else f"{stem}.{k}.nc" for k, stem in enumerate(stems, 1)]


@with_groups
def batch(
    *,
    source: Source,
    more: Annotated[
        list[Path] | None, Argument(metavar="[FILE]...", help="More records, read in the same way.")
    ] = None,
    out: Out = None,
    save: Annotated[Path | None, Option(metavar="FOLDER", help="Save each fit there, under its record's name.")] = None,
    prob: Prob = 0.95,
    model: Model,
    method: Method = "nuts",
    sampling: Sampling,
    sir: Candidates,
    static: Static,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Calibrate each FILE, and each instrument in one, by itself. Exits 1 if some fail, and 2 if all do."""
    require_probability("--prob", prob)
    files = [source.file, *(more or ())]
    check_outputs([out], None, *source.inputs, *files)
    if save is not None and not save.is_dir():
        raise DataError(f"{printable(save)} is not a folder. Make it first.")
    options: dict[str, Any] = (
        asdict(sampling) | asdict(sir) | static.options() | {"workers": workers, "scheduler": scheduler}
    )
    found = dc.calibrate_each(files, model.spec(), method, reading=source.options(), **options)
    if not found.fits:
        raise DataError("\n".join(found.warnings))
    deliver_unknowns(found.unknowns(prob), out, prob)
    for fit, name in zip(found.fits.values(), _file_names(list(found.fits)), strict=True):
        say(fit.data.describe())
        if save is not None:
            check_outputs([save / name], None, *files)
            fit.save(save / name)
            say(f"Wrote {printable(save / name)}.")
    for warning in found.warnings:
        say(f"Warning: {warning}")
    raise Exit(1 if found.failures else 0)


@with_groups
def read(
    *,
    source: Source,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write it here, not to standard output.")] = None,
) -> None:
    """Print the table in FILE as it was understood, and say what was detected and skipped."""
    check_outputs([out], None, *source.inputs)
    deliver(source.read().table, out, digits=None)


def report(
    file: Saved,
    out: Annotated[Path, Option(metavar="HTML", help="Where to write it.")] = Path("report.html"),
) -> None:
    """Write the report of a saved fit."""
    check_outputs([out], None, file)
    say(f"Wrote {printable(dc.load(file).report(out))}.")
