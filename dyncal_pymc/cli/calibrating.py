"""The commands that make a fit or show one: ``demo``, ``calibrate``, ``batch``, ``read`` and ``report``."""

import re
import sys
from collections import Counter
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.config_file import write_config
from dyncal_pymc.cli.output import (
    check_outputs,
    describe_unknowns,
    output_table,
    output_unknowns,
    printing_warnings,
    say,
    say_warnings,
    warnings_of_fitting,
)
from dyncal_pymc.cli.read_options import Source
from dyncal_pymc.cli.shared_options import (
    Candidates,
    Model,
    Out,
    Prob,
    Sampling,
    SavedFit,
    Scheduler,
    Static,
    Workers,
    with_groups,
)
from dyncal_pymc.errors import DataError, is_terminal, printable, quoted, require_probability

if TYPE_CHECKING:
    from dyncal_pymc import Fit, Validation

SCREENFUL = 40

Method = Annotated[str, Option(help="How to fit: nuts, joint, sir or static.")]

Validate = Annotated[
    bool,
    Option("--validate", help="Add to the report how well hidden calibrations are found. It fits the model again."),
]


def demo() -> None:
    """Calibrate two built-in records: real cadmium readings, and a simulated drifting instrument."""
    import numpy as np

    from dyncal_pymc.data.simulation import SimulatedData

    print("1. A single calibration. The unknown is a sample of 10 ppb.\n", flush=True)
    print(dc.calibrate(dc.example("cadmium"), seed=1))

    print("\n\n2. An instrument that drifts. It is simulated, so the truth is known.\n", flush=True)
    data = dc.example("drifting")
    assert isinstance(data, SimulatedData)
    fit = dc.calibrate(data, seed=1)
    table = fit.unknowns()
    fixed = dc.calibrate(data, method="static").unknowns()
    truth = data.true_x0
    error = np.sqrt(np.mean((table.estimate - truth) ** 2))
    fixed_error = np.sqrt(np.mean((fixed.estimate - truth) ** 2))
    coverage = ((table.lower <= truth) & (truth <= table.upper)).mean()
    print(f"{fit}\n\nThe 95% intervals hold the truth {coverage:.0%} of the time.")
    print(f"The root mean square error is {error:.2f}, against {fixed_error:.2f} for one fixed curve.")


def _describe_jumps(fit: "Fit") -> None:
    for jump in fit.jumps().itertuples():
        where = f" on {quoted(jump.instrument)}" if fit.instruments else ""
        when = f"between {jump.after} and {jump.before}"
        say(f"Jump of {jump.change:+.3g}{where} {when}, probability {jump.probability:.2f}.")


def _describe_covariates(fit: "Fit", prob: float) -> None:
    for effect in fit.covariates(prob).itertuples():
        where = f" of {quoted(effect.instrument)}" if fit.instruments else ""
        size = f"{effect.estimate:+.3g} ({effect.lower:.3g} to {effect.upper:.3g}) {effect.unit}"
        say(f"One unit of {quoted(effect.covariate)} changes the {effect.part}{where} by {size}.")


def _describe_assay(fit: "Fit") -> None:
    from dyncal_pymc.results.display import as_text
    from dyncal_pymc.results.run_curves import assay_tables

    for caption, table in assay_tables(fit.contents).items():
        say(f"{caption}, with 95% intervals:\n{as_text(table, SCREENFUL, digits=4).to_string(index=False)}")


def _validation(fit: "Fit") -> "Validation":
    """Between calibrations; or with too few of those, between levels."""
    from dyncal_pymc.studies.validation.folds import FEWEST_RUNS

    settings = {name: value for name, value in fit.options.items() if name != "seed"}
    leave_out = "run" if fit.data.standards.run.nunique() >= FEWEST_RUNS["run"] else None
    return dc.validate(
        fit.data, {"this fit": {"spec": fit.spec, **settings}}, leave_out=leave_out, seed=fit.options["seed"]
    )


def _write_report(fit: "Fit", path: Path, validate: bool) -> None:
    """If the record cannot be validated, the report is written all the same, and then the error is raised."""
    validation = None
    try:
        if validate:
            validation = _validation(fit)
    except DataError:
        say(f"Wrote {printable(fit.report(path))}, without a validation.")
        raise
    say(f"Wrote {printable(fit.report(path, validation=validation))}.")


@with_groups
def calibrate(
    *,
    source: Source,
    out: Out = None,
    report: Annotated[Path | None, Option(metavar="HTML", help="Write a report that needs no network.")] = None,
    save: Annotated[Path | None, Option(metavar="NC", help="Save the fit, for dc.load or ArviZ.")] = None,
    compact: Annotated[
        bool, Option("--compact", help="Make the saved fit small, without the unknowns' draws.")
    ] = False,
    validate: Validate = False,
    residuals: Annotated[Path | None, Option(metavar="FILE", help="Write each standard's residual, in sds.")] = None,
    prob: Prob = 0.95,
    model: Model,
    method: Method = "nuts",
    sampling: Sampling,
    sir: Candidates,
    x0_rule: Annotated[str, Option(help="SIR: how to read the unknowns: exact, paper or printed.")] = "exact",
    static: Static,
) -> None:
    """Give each unknown in FILE a value and an interval."""
    from dyncal_pymc.results.display import diagnostics_line

    require_probability("--prob", prob)
    check_outputs([out, report, save, residuals], *source.inputs)
    if compact and save is None:
        raise DataError("--compact applies to a saved fit. Give --save too.")
    if validate and report is None:
        raise DataError("--validate adds to a report. Give --report too, or use dyncal validate.")
    spec = model.spec()
    options: dict[str, Any] = asdict(sampling) | asdict(sir) | {"x0_rule": x0_rule} | static.options()
    fit = dc.calibrate(source.read(), spec, method, **options)
    table = fit.unknowns(prob)
    # With a report to read, thousands of rows would only push the warnings off the screen.
    would_flood = out is None and is_terminal(sys.stdout) and len(table) > SCREENFUL
    if report is None or not would_flood:
        output_table(table, out)
    if fit.diagnostics:
        say(f"Seed {fit.options['seed']}. {diagnostics_line(fit.diagnostics)}")
    describe_unknowns(table, prob)
    if spec.jumps:
        _describe_jumps(fit)
    if spec.covariates:
        _describe_covariates(fit, prob)
    _describe_assay(fit)
    say_warnings(warnings_of_fitting(fit))
    if residuals is not None:
        output_table(fit.residuals().reset_index(), residuals)
    if save is not None:
        with printing_warnings():
            fit.save(save, compact=compact)
        say(f"Wrote {printable(save)}.")
    if report is not None:
        _write_report(fit, report, validate)


def _plain_stem(record_name: str) -> str:
    without_ending = re.sub(r"\.(csv|tsv|txt|xlsx|parquet)\b", "", record_name)
    stem = re.sub(r"[^\w-]+", "_", without_ending).strip("_-")
    # The end of a long path is what tells it from the others.
    return stem[-100:] or "fit"


def _file_names(record_names: list[str]) -> list[str]:
    """A plain and distinct name for each fit's file, even where case counts for nothing."""
    stems = [_plain_stem(name) for name in record_names]
    uses = Counter(stem.lower() for stem in stems)
    names = []
    for number, stem in enumerate(stems, 1):
        names.append(f"{stem}.nc" if uses[stem.lower()] == 1 else f"{stem}.{number}.nc")
    return names


@with_groups
def batch(
    *,
    source: Source,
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
    """Calibrate each FILE, and each instrument or analyte in one, by itself. Exits 1 if some fail, and 2 if all do."""
    require_probability("--prob", prob)
    files = source.files
    check_outputs([out], *source.inputs)
    if save is not None and not save.is_dir():
        raise DataError(f"{printable(save)} is not a folder. Make it first.")
    options: dict[str, Any] = asdict(sampling) | asdict(sir) | static.options()
    found = dc.calibrate_each(
        files, model.spec(), method, reading=source.options(), workers=workers, scheduler=scheduler, **options
    )
    if not found.fits:
        raise DataError("\n".join(found.warnings))
    output_unknowns(found.unknowns(prob), out, prob)
    notes_said: tuple[str, ...] = ()
    for fit, name in zip(found.fits.values(), _file_names(list(found.fits)), strict=True):
        # The analytes of one file all have its notes.
        say("\n".join(line for line in fit.data.description if line not in notes_said))
        notes_said = fit.data.notes if fit.data.instruments else ()
        if save is not None:
            check_outputs([save / name], *files)
            fit.save(save / name)
            say(f"Wrote {printable(save / name)}.")
    say_warnings(found.warnings)
    raise Exit(1 if found.failures else 0)


@with_groups
def read(
    *,
    source: Source,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write it here, not to standard output.")] = None,
    save_config: Annotated[Path | None, Option(metavar="TOML", help="Write these options, for --config.")] = None,
) -> None:
    """Print the table in FILE as it was understood, and say what was detected and skipped."""
    check_outputs([out, save_config], *source.inputs)
    data = source.read()
    if save_config is not None:
        # What this file showed of itself, a shorter one may leave open.
        settled = {name: value for name, value in data.reading.options.items() if name in ("dayfirst", "fill_down")}
        write_config(settled | source.options(), {field.name for field in fields(source)}, save_config)
        say(f"Wrote {printable(save_config)}.")
    output_table(data.table, out, digits=None)


def report(
    file: SavedFit,
    out: Annotated[Path, Option(metavar="HTML", help="Where to write it.")] = Path("report.html"),
    validate: Validate = False,
) -> None:
    """Write the report of a saved fit."""
    check_outputs([out], file)
    _write_report(dc.load(file), out, validate)
