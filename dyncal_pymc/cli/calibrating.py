"""Commands that make or show a fit: ``demo``, ``calibrate``, ``batch``, ``addition``, ``read`` and ``report``."""

import re
from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.config_file import write_config
from dyncal_pymc.cli.flags import (
    Model,
    Out,
    PlotFile,
    Prob,
    SavedFit,
    Scheduler,
    Source,
    Workers,
    fitting_flags,
)
from dyncal_pymc.cli.output import (
    SCREENFUL,
    check_outputs,
    load_fit,
    output_plot,
    output_table,
    output_unknowns,
    printing_warnings,
    say,
    say_verdict,
    say_warnings,
    target,
    verdict_of,
    warnings_of_fitting,
)
from dyncal_pymc.errors import DataError, listed, printable, quoted, require_probability

if TYPE_CHECKING:
    from dyncal_pymc import Fit, Validation
    from dyncal_pymc.report.verdict import Verdict
    from dyncal_pymc.studies.batch import Batch


Validate = Annotated[
    bool,
    Option("--validate", help="Add to the report how well hidden calibrations are found. It fits the model again."),
]


def demo() -> None:
    """Calibrate two built-in records, by the default model and by the paper's."""
    from dyncal_pymc.data.simulation import SimulatedData

    print("1. Real cadmium readings, with no options. The unknown is a sample of 10 ppb.\n", flush=True)
    cadmium = dc.example("cadmium")
    print(dc.calibrate(cadmium, seed=1))

    print("\n\n2. The same readings by the paper's model, checked against the paper's own sampler, SIR.\n", flush=True)
    checked = dc.crosscheck(cadmium, seed=1)
    print(f"{checked.nuts}\n\n{checked.verdict}")

    print("\n\n3. An instrument that drifts. It is simulated, so the truth is known.\n", flush=True)
    data = dc.example("wandering")
    assert isinstance(data, SimulatedData)
    fits = {
        "The default model": dc.calibrate(data, seed=1),
        "The paper's model": dc.calibrate(data, dc.Spec.paper("linear"), seed=1),
        "One fixed line": dc.calibrate(data, dc.Spec("linear"), "static"),
    }
    for name, fit in fits.items():
        table = fit.unknowns()
        error = ((table.estimate - data.true_x0) ** 2).mean() ** 0.5
        width = (table.upper - table.lower).mean()
        coverage = ((table.lower <= data.true_x0) & (data.true_x0 <= table.upper)).mean()
        print(f"{name}: rms error {error:.2f}. 95% intervals are {width:.2f} wide, and {coverage:.0%} hold the truth.")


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

    for caption, table in assay_tables(fit).items():
        say(f"{caption}, with 95% intervals:\n{as_text(table, SCREENFUL, digits=4).to_string(index=False)}")


def _validation(fit: "Fit") -> "Validation":
    """Between calibrations; or with too few of those, between levels."""
    from dyncal_pymc.studies.validation.folds import FEWEST_RUNS

    settings = {name: value for name, value in fit.options.items() if name != "seed"}
    leave_out = "run" if fit.data.standards.run.nunique() >= FEWEST_RUNS["run"] else None
    return dc.validate(
        fit.data, {"this fit": {"spec": fit.spec, **settings}}, leave_out=leave_out, seed=fit.options["seed"]
    )


def _write_report(fit: "Fit", path: Path, validate: bool) -> "Verdict":
    """Write the report and return its verdict. If validating fails, the report is written before that is raised."""
    from dyncal_pymc.report.page import write

    try:
        validation = _validation(fit) if validate else None
    except DataError:
        write(fit, target(path))
        say(f"Wrote {printable(path)}, without a validation.")
        raise
    verdict = write(fit, target(path), validation)
    say(f"Wrote {printable(path)}.")
    return verdict


def _save(fit: "Fit", path: Path, compact: bool = False) -> None:
    with printing_warnings():
        fit.save(path, compact=compact, overwrite=target(path).overwrite)
    say(f"Wrote {printable(path)}.")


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
    fitting: fitting_flags(),  # type: ignore[valid-type]
) -> None:
    """Give each unknown in FILE a value and an interval."""
    from dyncal_pymc.results.display import diagnostics_line

    require_probability("--prob", prob)
    if compact and save is None:
        raise DataError("--compact applies to a saved fit. Give --save too.")
    if validate and report is None:
        raise DataError("--validate adds to a report. Give --report too, or use dyncal validate.")
    spec = model.spec()
    fit = dc.calibrate(source.read(), spec, **fitting.options())
    table = fit.unknowns(prob)
    output_unknowns(table, out, prob)
    if fit.choice:
        say(fit.choice)
    if fit.diagnostics:
        say(f"Seed {fit.options['seed']}. {diagnostics_line(fit.diagnostics)}")
    if fit.spec.jumps:
        _describe_jumps(fit)
    if spec.covariates:
        _describe_covariates(fit, prob)
    _describe_assay(fit)
    say_warnings(warnings_of_fitting(fit))
    if residuals is not None:
        output_table(fit.residuals().reset_index(), residuals)
    if save is not None:
        _save(fit, save, compact)
    # The report makes further checks, and the two verdicts must not differ.
    say_verdict(verdict_of(fit.findings, table) if report is None else _write_report(fit, report, validate))


def _plain_stem(record_name: str) -> str:
    without_ending = re.sub(r"\.(csv|tsv|txt|xlsx|parquet)\b", "", record_name)
    stem = re.sub(r"[^\w-]+", "_", without_ending).strip("_-")
    # The end of a long path is what tells it from the others.
    return stem[-100:] or "fit"


def _fit_files(folder: Path | None, record_names: list[str]) -> dict[str, Path]:
    """Return a plain and distinct path for each record's fit, even where case counts for nothing."""
    if folder is None:
        return {}
    stems = {name: _plain_stem(name) for name in record_names}
    uses = Counter(stem.lower() for stem in stems.values())
    paths = {}
    for number, (name, stem) in enumerate(stems.items(), 1):
        paths[name] = folder / (f"{stem}.nc" if uses[stem.lower()] == 1 else f"{stem}.{number}.nc")
    return paths


def _say_verdicts(found: "Batch", prob: float) -> None:
    """Judge the records in up to three groups, the worst last, since a fault of one says nothing of another."""
    table = found.unknowns(prob)
    groups: dict[bool, list[str]] = {False: [], True: []}
    for name, fit in found.fits.items():
        groups[verdict_of(fit.findings, fit.unknowns(prob)).kind == "doubt"].append(name)
    for names in filter(None, groups.values()):
        findings = [finding for name in names for finding in found.fits[name].findings]
        verdict = verdict_of(findings, table[table.instrument.isin(names)])
        say(f"Verdict on {listed([quoted(name) for name in names])}: {verdict.headline}")
    if found.failures:
        say(f"Verdict on {listed([quoted(name) for name in found.failures])}: No fit. The warnings say why.")


def batch(
    *,
    source: Source,
    out: Out = None,
    save_in: Annotated[
        Path | None, Option("--save", metavar="FOLDER", help="Save each fit there, under its record's name.")
    ] = None,
    prob: Prob = 0.95,
    model: Model,
    fitting: fitting_flags(),  # type: ignore[valid-type]
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Calibrate each FILE, and each instrument or analyte in one, by itself. Exits 1 if some fail, and 2 if all do."""
    from dyncal_pymc.studies.batch import fit_records, read_records

    require_probability("--prob", prob)
    if save_in is not None and not save_in.is_dir():
        raise DataError(f"{printable(save_in)} is not a folder. Make it first.")
    spec = model.spec()
    records = read_records(source.files, source.options())
    paths = _fit_files(save_in, [name for name, record in records.items() if isinstance(record, dc.Data)])
    check_outputs(paths.values())
    found = fit_records(records, spec, workers=workers, scheduler=scheduler, **fitting.options())
    if not found.fits:
        raise DataError("\n".join(found.warnings))
    output_unknowns(found.unknowns(prob), out, prob)
    notes_said: tuple[str, ...] = ()
    for name, fit in found.fits.items():
        # The analytes of one file all have its notes.
        say("\n".join(line for line in fit.data.description if line not in notes_said))
        if fit.choice:
            say(f"{quoted(name)}: {fit.choice}")
        notes_said = fit.data.notes if fit.data.instruments else ()
        if name in paths:
            _save(fit, paths[name])
    say_warnings(found.warnings)
    _say_verdicts(found, prob)
    raise Exit(1 if found.failures else 0)


def read(
    *,
    source: Source,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write it here, not to standard output.")] = None,
    save_config: Annotated[Path | None, Option(metavar="TOML", help="Write these options, for --config.")] = None,
) -> None:
    """Print the table in FILE as it was understood, and say what was detected and skipped."""
    data = source.read()
    if save_config is not None:
        # What this file showed of itself, a shorter one may leave open.
        settled = {name: value for name, value in data.reading.options.items() if name == "dayfirst"}
        write_config(
            settled | source.options(), {field.name for field in fields(source)} | {"check", "sample_type"}, save_config
        )
        say(f"Wrote {printable(save_config)}.")
    output_table(data.table, out, digits=None)


def report(
    file: SavedFit,
    out: Annotated[Path, Option(metavar="HTML", help="Where to write it.")] = Path("report.html"),
    validate: Validate = False,
) -> None:
    """Write the report of a saved fit."""
    say_verdict(_write_report(load_fit(file), out, validate))


def addition(
    *,
    source: Source,
    out: Out = None,
    plot: PlotFile = None,
    prob: Prob = 0.95,
    blank: Annotated[float, Option(help="The response of a sample that holds nothing.")] = 0.0,
    model: Annotated[str, Option(help="paper, or adaptive, which allows for outliers and growing noise.")] = "paper",
    max_noise_var: Annotated[float | None, Option(help="The largest plausible variance of a reading.")] = None,
    fitting: fitting_flags("method interval weights seed"),  # type: ignore[valid-type]
) -> None:
    """Standard addition: find each sample's own concentration, where x in FILE is what was added to it."""
    from dyncal_pymc.io.reading.reader import as_record

    require_probability("--prob", prob)
    data = as_record(source.files, source.options(), curves_differ=True)
    say(data.describe())
    result = dc.standard_addition(
        data, Model(model=model, curve="linear", max_noise_var=max_noise_var).spec(), blank=blank, **fitting.options()
    )
    table = result.table(prob)
    output_unknowns(table, out, prob)
    say_warnings(result.warnings)
    if plot is not None and len(result.fits) > 1:
        raise DataError("--plot shows one sample, and there are several. Pick one with --where.")
    output_plot(result.plot, plot)
    say_verdict(verdict_of(result.findings, table))
