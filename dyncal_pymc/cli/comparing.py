"""The commands that compare: ``crosscheck``, ``validate``, ``compare`` and ``study``."""

import sys
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import dyncal_pymc as dc
from dyncal_pymc.cli.groups import Bar, Candidates, Model, Picture, Prob, Sampling, Scheduler, Workers, with_groups
from dyncal_pymc.cli.source import Source
from dyncal_pymc.cli.terminal import check_outputs, deliver, draw, say
from dyncal_pymc.errors import DataError, printable, quoted, require_choice


@with_groups
def crosscheck(
    *,
    source: Source,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write every comparison here.")] = None,
    plot: Picture = None,
    model: Model,
    sampling: Sampling,
    sir: Candidates,
) -> None:
    """Check NUTS against SIR on FILE. Exits 0 if they agree, 1 if not, and 3 if it cannot tell."""
    check_outputs([out], plot, *source.inputs)
    spec = model.spec()
    result = dc.crosscheck(source.read(), spec, **asdict(sampling), **asdict(sir))
    draw(result.plot, plot)
    for warning in result.warnings:
        if warning != result.verdict:
            say(f"Warning: {warning}")
    if out is None and sys.stdout.isatty():
        print(result)
    else:
        deliver(result.table, out)
        say(result.verdict)
    raise Exit({True: 0, False: 1, None: 3}[result.agree])


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)


def _method(text: str, shared: dict[str, Any], base: Model) -> dict[str, Any]:
    """``sir,x0_rule=paper`` as ``calibrate``'s arguments."""
    name, *pairs = text.split(",")
    if not all("=" in pair for pair in pairs):
        raise DataError(f"--method {quoted(text)} is not understood. Write it as sir,x0_rule=paper,curve=linear.")
    own = {
        key.strip().replace("-", "_"): _value(value.strip()) for key, value in (pair.split("=", 1) for pair in pairs)
    }
    model = {field.name: own.pop(field.name) for field in fields(Model) if field.name in own}
    return {"method": name.strip(), "spec": replace(base, **model).spec()} | shared | own


def _standards(text: str) -> list[str] | tuple[int, ...]:
    from dyncal_pymc.data.scenarios import SCHEMES

    return SCHEMES[int(text)] if text in map(str, SCHEMES) else text.split(",")


def _many(what: str, default: str) -> Any:
    return Option(help=f"{what} Repeat for several. [default: {default}]", show_default=False)


@with_groups
def validate(
    *,
    source: Source,
    model: Model,
    method: Annotated[
        list[str] | None,
        _many(
            "What to score, with any settings: nuts,model=adaptive,jumps=true.", "the adaptive model and the paper's"
        ),
    ] = None,
    static: Annotated[bool, Option(help="Score least squares too.")] = True,
    prob: Prob = 0.95,
    seed: Annotated[int | None, Option(help="The same seed gives the same result.")] = None,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the scores by level here.")] = None,
    progress: Bar = True,
) -> None:
    """Leave out each interior level of FILE's standards, and score how well each method finds it."""

    check_outputs([out], None, *source.inputs)
    methods: dict[str, Any] = {text: _method(text, {}, model) for text in method or ()}
    paper = Model(model="paper", curve=model.curve, branch=model.branch, log_x=model.log_x, log_y=model.log_y)
    methods = methods or {"adaptive": replace(model, model="adaptive").spec(), "paper": paper.spec()}
    result = dc.validate(source.read(), methods, static=static, prob=prob, seed=seed, progress=progress)
    if out is None and sys.stdout.isatty():
        print(result)
    else:
        deliver(result.by_level().reset_index(), out)
        say(repr(result).split("\n\n")[0])
    for warning in result.warnings:
        say(f"Warning: {warning}")


@with_groups
def compare(
    *,
    source: Source,
    curve: Annotated[list[str] | None, _many("A curve to try with each model.", "quadratic")] = None,
    method: Annotated[
        list[str] | None, _many("A model, with any settings: nuts,model=adaptive,jumps=true.", "fixed, paper, adaptive")
    ] = None,
    score: Annotated[str, Option(help="loo, or forecast, which refits for each run that it predicts.")] = "loo",
    runs: Annotated[int, Option(help="How many runs to forecast.")] = 10,
    seed: Annotated[int | None, Option(help="The same seed gives the same result.")] = None,
    out: Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the ranking here.")] = None,
    progress: Bar = True,
) -> None:
    """Rank curves and models on FILE, and say whether the instrument drifts at all."""
    from dyncal_pymc.inference.options import settle_seed
    from dyncal_pymc.studies.methods import as_method

    check_outputs([out], None, *source.inputs)
    require_choice("--score", score, ["loo", "forecast"])
    models = {text: text for text in method or ()} or {
        "fixed": "nuts,drift=false",
        "paper": "nuts",
        "adaptive": "nuts,model=adaptive",
    }
    candidates = {
        f"{shape} {name}" if curve else name: as_method(_method(text, {}, Model(curve=shape)))
        for shape in curve or ["quadratic"]
        for name, text in models.items()
    }
    if len(candidates) < 2:
        raise DataError("There is only one model to compare. Give a second --method or --curve.")
    (data := source.read()).require_standards()
    standards = replace(data, table=data.table[data.table.x.notna()])
    fits = {
        name: dc.calibrate(standards, spec, **vars(replace(options, seed=settle_seed(seed))), progress=progress)
        for name, (spec, options) in candidates.items()
    }
    table = dc.compare(fits, score, runs=runs, progress=progress)
    deliver(table.round(1).reset_index(), out)
    chosen = table.preferred.idxmax()
    for warning in [*table.attrs["warnings"], *(f"{quoted(chosen)}: {warning}" for warning in fits[chosen].warnings)]:
        say(f"Warning: {warning}")
    say(table.attrs["verdict"])


def study(
    method: Annotated[
        list[str] | None, _many("A method, with any settings: sir,x0_rule=paper,curve=linear.", "sir, static")
    ] = None,
    standards: Annotated[
        list[str] | None, _many("The paper's scheme 3, 4 or 5, or values: 0,50,100.", "3, 4, 5")
    ] = None,
    noise_var: Annotated[list[float] | None, _many("The noise variance.", "1e-5, 1e-4, 1e-3")] = None,
    drift_var: Annotated[list[float] | None, _many("The drift variance.", "5e-5, 1e-4, 1e-3")] = None,
    shock_steps: Annotated[list[int] | None, _many("The length of each shock, or 0 for none.", "0, 20")] = None,
    drift: Annotated[list[str] | None, _many("tabulated, printed or walk.", "tabulated")] = None,
    x0: Annotated[list[float] | None, _many("The unknown's value.", "40")] = None,
    coefficients: Annotated[str | None, Option(help="The mean curve, constant first: 0,1,-0.002.")] = None,
    shock_size: Annotated[float, Option(help="The relative change of curvature in a shock.")] = 0.5,
    noisy_y0: Annotated[bool, Option(help="Whether the unknown's response has noise.")] = True,
    runs: Annotated[int, Option(help="Calibrations in each record.")] = 1000,
    replicates: Annotated[int, Option(help="Records for each scenario.")] = 100,
    burn_in: Annotated[int, Option(help="Leave each record's first unknowns unscored.")] = 0,
    smooth: Annotated[bool, Option(help="Use later standards too, unless a method says otherwise.")] = True,
    prob: Prob = 0.95,
    seed: Annotated[int, Option(help="The same seed gives the same records.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the table as CSV, or everything as .nc.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep finished work here. [default: OUT.checkpoint, until done]")
    ] = None,
    progress: Bar = True,
) -> None:
    """Compare methods on simulated records: by default the paper's 54 scenarios, which takes about an hour."""
    from dyncal_pymc.io.table_writer import replacing

    crossed: dict[str, Any] = {
        "standards": standards and [_standards(text) for text in standards],
        "noise_var": noise_var,
        "drift_var": drift_var,
    }
    crossed |= {
        "shock_steps": shock_steps,
        "drift": drift,
        "x0": x0,
        "coefficients": coefficients and coefficients.split(","),
    }
    chosen = {name: values for name, values in crossed.items() if values}
    scenarios = dc.Scenario.paper(**chosen, shock_size=shock_size, noisy_y0=noisy_y0, runs=runs)
    methods = {text: _method(text, {"smooth": smooth}, Model()) for text in method or ("sir", "static")}
    check_outputs([out, checkpoint], None)
    kept = checkpoint or (
        out.with_name(f"{out.name}.checkpoint") if out and (out.is_file() or not out.exists()) else None
    )
    options: dict[str, Any] = {
        "prob": prob,
        "burn_in": burn_in,
        "seed": seed,
        "workers": workers,
        "scheduler": scheduler,
    }
    result = dc.study(scenarios, methods, replicates=replicates, checkpoint=kept, progress=progress, **options)

    if out is not None and out.suffix == ".nc":
        with replacing(out) as draft:
            result.dataset.to_netcdf(draft, engine="h5netcdf")
        say(f"Wrote {printable(out)}.")
    elif out is not None or not sys.stdout.isatty():
        deliver(result.table().reset_index(), out)
    if sys.stdout.isatty():
        print(result)
    if kept is not None and checkpoint is None:
        kept.unlink()
    for warning in result.warnings:
        say(f"Warning: {warning}")
