"""Options that several commands share, one by one and in groups.

A group is a dataclass. A command names it as one parameter, and ``with_groups`` shows Typer its fields instead.
"""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

from dyncal_pymc.errors import DataError, quoted, require_choice

if TYPE_CHECKING:
    from dyncal_pymc import Spec

SavedFit = Annotated[Path, Argument(metavar="FIT", help="A fit that --save or fit.save wrote.")]
Out = Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the results here, not to standard output.")]
PlotFile = Annotated[Path | None, Option(metavar="FILE", help="Draw it as .png, .svg or .pdf.")]
Prob = Annotated[float, Option(help="The probability of each interval.")]
Seed = Annotated[int | None, Option(help="The same seed gives the same result.")]
Draws = Annotated[int, Option(help="Draws kept from each chain.")]
Tune = Annotated[int, Option(help="Tuning steps in each chain.")]
Chains = Annotated[int, Option(help="The number of chains.")]
ProgressBar = Annotated[bool, Option(help="Show a bar during long work.")]
Workers = Annotated[int | None, Option(help="Local processes. [default: one a core]")]
Covariates = Annotated[
    list[str] | None,
    Option("--covariate", metavar="COLUMN", help="A column, such as a temperature, that moves the curve. Repeatable."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def repeatable(meaning: str, default: str) -> OptionInfo:
    """An option that may be given several times. Typer sees None as its default, so the help states the real one."""
    return Option(help=f"{meaning} Repeat for several. [default: {default}]", show_default=False)


def set_parameters(command: Callable[..., None], parameters: list[inspect.Parameter]) -> None:
    """Make Typer see these as the command's parameters."""
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass among ``command``'s parameters into an option a field."""
    groups: dict[str, Any] = {}
    spread: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            groups[name] = group
            # Two groups may share an option, and then both get its value.
            taken = [each.name for each in spread]
            spread += [each for each in inspect.signature(group).parameters.values() if each.name not in taken]
        else:
            spread.append(parameter)

    @wraps(command)
    def run(**values: Any) -> None:
        gathered = {}
        others = dict(values)
        for name, group in groups.items():
            members = {field.name: values[field.name] for field in fields(group)}
            gathered[name] = group(**members)
            others = {key: value for key, value in others.items() if key not in members}
        command(**gathered, **others)

    # Keywords alone, because a group may put an option with a default before an argument without one.
    set_parameters(run, [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in spread])
    return run


@dataclass
class Model:
    """The fields of ``Spec``."""

    model: Annotated[
        str | None,
        Option(help="adaptive, or paper for Rivers and Boone's. [default: adaptive; paper for sir and static]"),
    ] = None
    curve: Annotated[
        str | None,
        Option(help="auto, linear, quadratic, cubic, origin, 4pl or 5pl. [default: auto; quadratic for the paper's]"),
    ] = None
    branch: Annotated[
        str, Option(help="The side of the curve on which unknowns are read: auto, increasing, decreasing or both.")
    ] = "auto"
    x0_prior: Annotated[str, Option(help="The unknowns' prior: standard, learnt, or MEAN,SD.")] = "standard"
    log_x: Annotated[bool | None, Option(help="Fit the curve to the logarithm of x. An auto curve chooses.")] = None
    log_y: Annotated[bool | None, Option(help="Fit the curve to the logarithm of y. An auto curve chooses.")] = None
    drift: Annotated[bool, Option(help="Whether the curve drifts at all.")] = True
    free_drift: Annotated[bool | None, Option(help="Offset, gain and shape drift at their own rates.")] = None
    run_effects: Annotated[bool | None, Option(help="Each run has a disturbance of its own.")] = None
    growing_noise: Annotated[bool | None, Option(help="The noise grows with the signal.")] = None
    outliers: Annotated[bool | None, Option(help="The noise is Student's t.")] = None
    standard_errors: Annotated[bool | None, Option(help="A level may deviate systematically from the curve.")] = None
    run_outliers: Annotated[bool | None, Option(help="A whole run may be far off.")] = None
    run_shapes: Annotated[bool | None, Option(help="Each run of a logistic has its own midpoint and slope.")] = None
    wide_priors: Annotated[bool | None, Option(help="Priors for short records and wide ranges.")] = None
    rounding: Annotated[bool | None, Option(help="The noise includes the readings' rounding.")] = None
    clipping: Annotated[bool | None, Option(help="Leave out standards at the response's floor or ceiling.")] = None
    smooth_drift: Annotated[bool | None, Option(help="Offset and gain may follow a trend or a slow swing.")] = None
    short_memory: Annotated[bool | None, Option(help="Offset and gain have disturbances that fade.")] = None
    proportional_gain: Annotated[bool | None, Option(help="Noise and drift scale with the gain.")] = None
    drift_in: Annotated[str | None, Option(metavar="PART", help="Only this part drifts: offset or gain.")] = None
    cycle: Annotated[str | None, Option(metavar="PERIOD", help="The curve swings with this period, like 24h.")] = None
    covariates: Covariates = None
    drift_monitors: Annotated[
        list[str] | None,
        Option("--drift-monitor", metavar="LABEL", help="A stable sample that corrects the drift. Repeatable."),
    ] = None
    carry_over: Annotated[bool, Option("--carry-over", help="Each reading keeps a share of the one before.")] = False
    resolution: Annotated[float | None, Option(help="The step to which readings are rounded.")] = None
    y_floor: Annotated[float | None, Option(help="The lowest response that the instrument can give.")] = None
    y_ceiling: Annotated[float | None, Option(help="The highest response that the instrument can give.")] = None
    jumps: Annotated[bool, Option("--jumps", help="Look for sudden changes between runs.")] = False
    breaks: Annotated[
        list[str] | None, Option("--break", metavar="TIME", help="The curve restarts at this time. Repeatable.")
    ] = None
    shared_drift: Annotated[bool, Option("--shared-drift", help="Several instruments share part of their drift.")] = (
        False
    )
    track: Annotated[str | None, Option(help="Pool each labelled sample over time: constant or walk.")] = None
    run_window: Annotated[str | None, Option(help="Unknowns this near a run in time belong to it.")] = None
    max_noise_var: Annotated[float | None, Option(help="The largest plausible variance of a reading.")] = None
    time_unit: Annotated[str | None, Option(help="The drift's unit of time: a number, or for dates like 6h.")] = None

    def spec(self) -> "Spec":
        from dyncal_pymc import Spec

        makers: dict[str, Callable[..., Spec]] = {"paper": Spec.paper, "adaptive": Spec.adaptive}
        if self.model is not None:
            require_choice("--model", self.model, makers)
        given = {name: value for name, value in asdict(self).items() if value is not None and name != "model"}
        if "," in str(self.x0_prior):
            given["x0_prior"] = self.x0_prior.split(",")
        return Spec(**given) if self.model is None else makers[self.model](**given)


@dataclass
class Sampling:
    """``calibrate``'s options for a sampler."""

    smooth: Annotated[bool, Option("--smooth/--no-smooth", help="Use later standards too, or only earlier ones.")] = (
        True
    )
    draws: Draws = 1000
    tune: Tune = 300
    chains: Chains = 4
    target_accept: Annotated[float, Option(help="Raise it if the sampler diverges.")] = 0.9
    sampler: Annotated[str, Option(help="What runs NUTS: auto, nutpie or pymc.")] = "auto"
    seed: Seed = None
    progress: ProgressBar = True


@dataclass
class Candidates:
    """``calibrate``'s options for importance sampling."""

    candidates: Annotated[int, Option(help="SIR: the number of pairs of variances to try.")] = 10_000
    proposal: Annotated[str, Option(help="SIR: auto, prior or fitted.")] = "auto"


def _weights_by_level(text: str) -> dict[float, float]:
    weights = {}
    try:
        for pair in text.split(","):
            level, weight = pair.split("=")
            weights[float(level)] = float(weight)
    except ValueError:
        raise DataError(f"--weights {quoted(text)} is not understood. Write it as 0=4,5=2,10=1.") from None
    return weights


@dataclass
class Static:
    """``calibrate``'s options for least squares."""

    interval: Annotated[str, Option(help="Static: wald, normal, lundberg or inversion.")] = "wald"
    window: Annotated[str, Option(help="Static: pooled, per_run or bracketing.")] = "pooled"
    weights: Annotated[str | None, Option(help="Static: 1/x, 1/x2, 1/y, 1/y2, or by standard: 0=4,5=2,10=1.")] = None

    def options(self) -> dict[str, Any]:
        options = asdict(self)
        if self.weights is not None and "=" in self.weights:
            options["weights"] = _weights_by_level(self.weights)
        return options
