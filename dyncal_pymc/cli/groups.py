"""Groups of options that several commands share.

A group is a dataclass. A command names it as one parameter, and ``with_groups`` shows Typer its fields instead.
"""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from dyncal_pymc import Spec

Saved = Annotated[Path, Argument(metavar="FIT", help="A fit that --save or fit.save wrote.")]
Out = Annotated[Path | None, Option(metavar="CSV|XLSX", help="Write the results here, not to standard output.")]
Picture = Annotated[Path | None, Option(metavar="FILE", help="Draw it as .png, .svg or .pdf.")]
Prob = Annotated[float, Option(help="The probability of each interval.")]
Bar = Annotated[bool, Option(help="Show a bar during long work.")]
Workers = Annotated[int | None, Option(help="Local processes. [default: one a core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass among ``command``'s parameters into an option a field."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    spread = [p for name in own for p in members.get(name, {name: own[name]}).values()]

    @wraps(command)
    def run(**values: Any) -> None:
        made = {name: group(**{field: values.pop(field) for field in members[name]}) for name, group in groups.items()}
        command(**made, **values)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in spread}
    return run


@dataclass
class Model:
    """The fields of ``Spec``."""

    model: Annotated[str, Option(help="paper (Rivers and Boone's), or adaptive: the five parts below.")] = "paper"
    curve: Annotated[str, Option(help="linear, quadratic, cubic, origin or 4pl.")] = "quadratic"
    branch: Annotated[str, Option(help="Where unknowns are sought: auto, increasing, decreasing or both.")] = "auto"
    x0_prior: Annotated[str, Option(help="The unknowns' prior: standard, learnt, or MEAN,SD.")] = "standard"
    log_x: Annotated[bool, Option("--log-x", help="Fit the curve to the logarithm of x.")] = False
    log_y: Annotated[bool, Option("--log-y", help="Fit the curve to the logarithm of y.")] = False
    drift: Annotated[bool, Option(help="Whether the curve walks at all.")] = True
    free_drift: Annotated[bool | None, Option(help="Offset, gain and shape drift at their own rates.")] = None
    run_effects: Annotated[bool | None, Option(help="Each run has a disturbance of its own.")] = None
    growing_noise: Annotated[bool | None, Option(help="The noise grows with the signal.")] = None
    outliers: Annotated[bool | None, Option(help="The noise is Student's t.")] = None
    standard_errors: Annotated[bool | None, Option(help="A level may sit persistently off the curve.")] = None
    jumps: Annotated[bool, Option("--jumps", help="Look for sudden changes between runs.")] = False
    breaks: Annotated[
        list[str] | None, Option("--break", metavar="TIME", help="The curve starts anew. Repeatable.")
    ] = None
    shared_drift: Annotated[bool, Option("--shared-drift", help="Several instruments drift partly as one.")] = False
    track: Annotated[str | None, Option(help="Pool each labelled sample over time: constant or walk.")] = None
    run_window: Annotated[str | None, Option(help="How near to a run an unknown belongs to it.")] = None
    max_noise_var: Annotated[float | None, Option(help="The largest plausible variance of a reading.")] = None
    time_unit: Annotated[str | None, Option(help="The drift's unit of time: a number, or for dates like 6h.")] = None

    def spec(self) -> "Spec":
        from dyncal_pymc import Spec
        from dyncal_pymc.errors import require_choice

        fields = {name: value for name, value in asdict(self).items() if value is not None}
        require_choice("--model", fields.pop("model"), ["paper", "adaptive"])
        if "," in str(self.x0_prior):
            fields["x0_prior"] = self.x0_prior.split(",")
        return Spec.adaptive(**fields) if self.model == "adaptive" else Spec(**fields)


@dataclass
class Sampling:
    """``calibrate``'s options for a sampler."""

    smooth: Annotated[bool, Option("--smooth/--no-smooth", help="Use later standards too, or only earlier ones.")] = (
        True
    )
    draws: Annotated[int, Option(help="Draws kept from each chain.")] = 1000
    tune: Annotated[int, Option(help="Tuning steps in each chain.")] = 500
    chains: Annotated[int, Option(help="The number of chains.")] = 4
    target_accept: Annotated[float, Option(help="Raise it if the sampler diverges.")] = 0.85
    seed: Annotated[int | None, Option(help="The same seed gives the same result.")] = None
    progress: Bar = True


@dataclass
class Candidates:
    """``calibrate``'s options for importance sampling."""

    candidates: Annotated[int, Option(help="SIR: the pairs of variances to weigh.")] = 10_000
    proposal: Annotated[str, Option(help="SIR: auto, prior or fitted.")] = "auto"


@dataclass
class Static:
    """``calibrate``'s options for least squares."""

    interval: Annotated[str, Option(help="Static: wald, normal, lundberg or inversion.")] = "wald"
    window: Annotated[str, Option(help="Static: pooled, per_run or bracketing.")] = "pooled"
    weights: Annotated[str | None, Option(help="Static: 1/x, 1/x2, or one for each standard: 0=4,5=2,10=1.")] = None

    def options(self) -> dict[str, Any]:
        from dyncal_pymc.errors import DataError, quoted

        if self.weights is None or "=" not in self.weights:
            return asdict(self)
        try:
            pairs = {float(x): float(weight) for x, weight in (pair.split("=") for pair in self.weights.split(","))}
        except ValueError:
            raise DataError(f"--weights {quoted(self.weights)} is not understood. Write it as 0=4,5=2,10=1.") from None
        return asdict(self) | {"weights": pairs}
