"""``dyncal demo``, ``dyncal calibrate`` and ``dyncal read``."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.groups import Candidates, Model, Sampling, Static, with_groups
from dyncal_pymc.cli.source import Source
from dyncal_pymc.cli.terminal import deliver, say
from dyncal_pymc.errors import printable, require_probability

SCREENFUL = 40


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
    out: Annotated[
        Path | None, Option(metavar="CSV|XLSX", help="Write the results here, not to standard output.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="HTML", help="Write a report that needs no network.")] = None,
    save: Annotated[Path | None, Option(metavar="NC", help="Save the fit, for dc.load or ArviZ.")] = None,
    prob: Annotated[float, Option(help="The probability of each interval.")] = 0.95,
    model: Model,
    method: Annotated[str, Option(help="nuts, joint, sir or static.")] = "nuts",
    sampling: Sampling,
    sir: Candidates,
    x0_rule: Annotated[str, Option(help="SIR: exact, paper or printed.")] = "exact",
    static: Static,
) -> None:
    """Give each unknown in FILE a value and an interval."""
    from dyncal_pymc.data.output import check_targets
    from dyncal_pymc.results.display import diagnostics_line, flag_counts

    require_probability("--prob", prob)
    check_targets([out, report, save], *source.inputs)
    spec = model.spec()
    options: dict[str, Any] = asdict(sampling) | asdict(sir) | {"x0_rule": x0_rule} | static.options()
    fit = dc.calibrate(source.read(), spec, method, **options)
    table = fit.unknowns(prob)
    # With a report to read, thousands of rows would only push the warnings off the screen.
    if out is not None or report is None or not sys.stdout.isatty() or len(table) <= SCREENFUL:
        deliver(table, out)
    if fit.diagnostics:
        say(f"Seed {fit.options['seed']}. {diagnostics_line(fit.diagnostics)}")
    if len(table):
        say(f"Intervals are {100 * prob:g}%. {flag_counts(table)}".strip())
    else:
        say("There are no unknowns. An unknown is a row with a response in y and nothing in x.")
    for jump in fit.jumps().itertuples() if spec.jumps else ():
        say(f"Jump of {jump.change:+.3g} between {jump.after} and {jump.before}, probability {jump.probability:.2f}.")
    for warning in fit.warnings:
        say(f"Warning: {warning}")
    for path, write in ((save, fit.save), (report, fit.report)):
        if path is not None:
            write(path)
            say(f"Wrote {printable(path)}.")


@with_groups
def read(
    *,
    source: Source,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write it here, not to standard output.")] = None,
) -> None:
    """Print the table in FILE as it was understood, and say what was detected and skipped."""
    from dyncal_pymc.data.output import check_targets

    check_targets([out], *source.inputs)
    deliver(source.read().table, out)


def report(
    file: Annotated[Path, Argument(help="A fit that --save or fit.save wrote.")],
    out: Annotated[Path, Option(metavar="HTML", help="Where to write it.")] = Path("report.html"),
) -> None:
    """Write the report of a saved fit."""
    from dyncal_pymc.data.output import check_target

    check_target(out, file)
    say(f"Wrote {printable(dc.load(file).report(out))}.")
