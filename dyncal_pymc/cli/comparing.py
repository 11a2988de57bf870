"""The commands that compare methods or models on one record: ``crosscheck``, ``validate`` and ``compare``."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.flags import (
    Model,
    PlotFile,
    Prob,
    Source,
    fitting_flags,
    parse_method,
    repeatable,
)
from dyncal_pymc.cli.output import output_plot, output_table, say, say_warnings, warnings_of_fitting
from dyncal_pymc.errors import DataError, is_terminal, quoted, require_choice
from dyncal_pymc.options.fitting import settle_seed

if TYPE_CHECKING:
    import pandas as pd

    from dyncal_pymc import Spec, Validation
    from dyncal_pymc.studies.methods import Method

# The exit status of crosscheck, by whether the samplers agree.
AGREEMENT_STATUS = {True: 0, False: 1, None: 3}
# What compare ranks unless it is told otherwise, each as --method would give it.
USUAL_MODELS = {"fixed": "nuts,model=paper,drift=false", "paper": "nuts,model=paper", "adaptive": "nuts"}


def crosscheck(
    *,
    source: Source,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write every comparison here.")] = None,
    plot: PlotFile = None,
    model: Model,
    fitting: fitting_flags("smooth draws tune chains target_accept sampler seed candidates proposal"),  # type: ignore[valid-type]
) -> None:
    """Check NUTS against SIR on FILE. Exits 0 if they agree, 1 if not, and 3 if it cannot tell."""
    spec = model.spec()
    result = dc.crosscheck(source.read(), spec, **fitting.options())
    output_plot(result.plot, plot)
    say_warnings(finding for finding in result.findings if finding.code != "samplers_disagree")
    if out is None and is_terminal(sys.stdout):
        output_table(result.largest_differences, None)
    else:
        output_table(result.table, out)
    say(result.verdict)
    raise Exit(AGREEMENT_STATUS[result.agree])


def _adaptive_and_paper(model: Model) -> dict[str, "Spec"]:
    """Return the adaptive model with every flag that was given, and the paper's with only those about the curve."""
    adaptive = replace(model, model="adaptive")
    paper = Model(model="paper", curve=model.curve or "auto", branch=model.branch, log_x=model.log_x, log_y=model.log_y)
    return {"adaptive": adaptive.spec(), "paper": paper.spec()}


def _scores(result: "Validation") -> "pd.DataFrame":
    """Return the rows by level, and then those by check."""
    import pandas as pd

    tables = [] if result.leave_out is None else [result.by_level()]
    if (result.readings.check != "").any():
        tables.append(result.by_check())
    return pd.concat([table.reset_index() for table in tables], ignore_index=True)


def validate(
    *,
    source: Source,
    model: Model,
    method: Annotated[
        list[str] | None,
        repeatable("What to score, with any settings: nuts,jumps=true.", "the adaptive model and the paper's"),
    ] = None,
    leave_out: Annotated[
        str | None,
        Option(
            metavar="level|run|future",
            help="Hide each interior level, every other run, or the runs after each of a few cuts.",
            show_default="level, or run if no level can be spared; nothing with --check",
        ),
    ] = None,
    static: Annotated[bool, Option(help="Score least squares too.")] = True,
    prob: Prob = 0.95,
    log_score: Annotated[
        bool, Option("--log-score", help="Take the score on log x, as for a dilution series.")
    ] = False,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the scores by level here.")] = None,
    fitting: fitting_flags("seed"),  # type: ignore[valid-type]
) -> None:
    """Score how well each method finds FILE's check samples, or standards that are hidden from it."""
    methods = {text: parse_method(text, model) for text in method} if method else _adaptive_and_paper(model)
    # The reader makes checks of all these, and it alone knows wildcards.
    checks = {label: value for label, value in source.checks_by_label().items() if "*" not in label}
    result = dc.validate(
        source.read(),
        methods,
        leave_out=leave_out,
        checks=checks,
        static=static,
        prob=prob,
        log_score=log_score,
        **fitting.options(),
    )
    say_warnings(result.warnings)
    if out is None and is_terminal(sys.stdout):
        print(result)
    else:
        from dyncal_pymc.results.display import as_plain_text

        output_table(_scores(result), out)
        caption, overall, remarks = result.shown()[0]
        say(as_plain_text([f"{caption}:", overall, *remarks]))


def _models_to_compare(
    curves: list[str] | None, method_texts: list[str] | None, **sampling: int
) -> dict[str, "Method"]:
    """Return each model with each curve, by the name that it has in the ranking."""
    from dyncal_pymc.studies.methods import as_method

    texts = {text: text for text in method_texts} if method_texts else USUAL_MODELS
    models = {}
    for curve in curves or ["auto"]:
        for name, text in texts.items():
            label = f"{curve} {name}" if curves else name
            models[label] = as_method(parse_method(text, Model(curve=curve), **sampling))
    if len(models) < 2:
        raise DataError("There is only one model to compare. Give a second --method or --curve.")
    return models


def compare(
    *,
    source: Source,
    curve: Annotated[list[str] | None, repeatable("A curve to try with each model.", "auto")] = None,
    method: Annotated[
        list[str] | None,
        repeatable("A model, with any settings: nuts,jumps=true.", "fixed, paper, adaptive"),
    ] = None,
    score: Annotated[str, Option(help="loo, or forecast, which refits for each run that it predicts.")] = "loo",
    runs: Annotated[int, Option(help="How many runs to forecast.")] = 10,
    fitting: fitting_flags("draws tune chains seed"),  # type: ignore[valid-type]
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the ranking here.")] = None,
) -> None:
    """Rank curves and models on FILE, and say whether the instrument drifts at all."""
    require_choice("--score", score, ["loo", "forecast"])
    sampling = fitting.options()
    seed, progress = sampling.pop("seed"), sampling.pop("progress")
    models = _models_to_compare(curve, method, **sampling)
    data = source.read()
    data.require_standards()
    fits = {}
    for name, (spec, options) in models.items():
        standards = replace(data, table=data.table[spec.bears_on_curve(data.table)])
        seeded = replace(options, seed=settle_seed(seed))
        fits[name] = dc.calibrate(standards, spec, **vars(seeded), progress=progress)

    for choice in filter(None, dict.fromkeys(fit.choice for fit in fits.values())):
        say(choice)
    table = dc.compare(fits, score, runs=runs, progress=progress)
    output_table(table.round(1).reset_index(), out)
    preferred = table.preferred.idxmax()
    say_warnings(table.attrs["warnings"])
    say_warnings(f"{quoted(preferred)}: {warning}" for warning in warnings_of_fitting(fits[preferred]))
    say(table.attrs["verdict"])
