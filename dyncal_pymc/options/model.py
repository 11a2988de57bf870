"""``ModelOptions``: the fields of ``Spec``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import timedelta
from functools import partial
from typing import Any

from dyncal_pymc.options.declaring import (
    Declaration,
    checked_centre_and_spread,
    checked_names,
    checked_number,
    one_of,
    option,
    switch,
)

AUTO = "auto"
DIRECTIONS = {"increasing": 1, "decreasing": -1, "both": 0}

type Duration = float | str | timedelta | None

_any_number = partial(checked_number, positive=False)
_part = partial(switch, section="Parts of the adaptive model, each on by default")
_known = partial(option, section="What you know of the instrument")
_known_switch = partial(switch, section="What you know of the instrument")


def _checked_x0_prior(name: str, value: object) -> object:
    return (one_of("standard", "learnt") if isinstance(value, str) else checked_centre_and_spread)(name, value)


@dataclass(frozen=True, repr=False)
class ModelOptions:
    """A switch that is left at None follows from the other fields, or from the data."""

    curve: str = option(
        '"linear", "quadratic", "cubic", "origin" (a line through it), or a logistic with four or five parameters: '
        '"4pl" or "5pl". "auto" chooses the curve and its axes from the standards.',
        AUTO,
        section="Model",
    )
    branch: str = option(
        'Where to look for the unknowns: on the "increasing" or "decreasing" stretch of the curve, on "both", or on '
        'the one that covers most of the standards ("auto").',
        AUTO,
        section="Model",
        check=one_of(AUTO, *DIRECTIONS),
    )
    _: KW_ONLY
    x0_prior: str | tuple[float, float] = option(
        "The unknowns' prior. \"standard\" is a normal that is nearly flat over the standards' range; or without "
        'wide_priors, one with their mean and sd. "learnt" samples its mean and sd. A pair gives them in units of x.',
        "standard",
        section="Model",
        check=_checked_x0_prior,
    )
    log_x: bool = switch(
        'Fit the curve to log₁₀ x, as a logistic always does. An "auto" curve chooses.', section="Model"
    )
    log_y: bool = switch('Fit the curve to log₁₀ y. An "auto" curve chooses.', section="Model")
    drift: bool = _known_switch("The curve drifts. Switch it off to ask whether the instrument does.", True)
    free_drift: bool = _part("Offset, gain and shape drift at their own rates, not tied to the noise.")
    run_effects: bool = _part("Each run has a disturbance of its own, which its unknowns share.")
    growing_noise: bool = _part("The noise grows with the signal.")
    outliers: bool = _part("The noise is Student's t.")
    standard_errors: bool = _part("A standard's stated value may be slightly wrong, in the same way in every run.")
    run_outliers: bool = _part(
        "A whole run may be far off, and the next as usual. It needs run_effects and outliers, and replaces jumps."
    )
    run_shapes: bool = _part("With run_effects and a logistic curve, each run has a midpoint and a slope of its own.")
    wide_priors: bool = _part(
        "Unknowns may lie well outside the standards, and noise that grows on a log axis of y has a floor."
    )
    rounding: bool = _part("The noise includes the readings' rounding, which replicates may not average away.")
    resolution: float | None = _known(
        "The step to which readings are rounded. It switches on rounding.", check=checked_number, takes=float
    )
    clipping: bool = _part("Standards that read at the response's floor or ceiling are left out.")
    y_floor: float | None = _known(
        "The lowest response that the instrument can give. It switches on clipping.", check=_any_number, takes=float
    )
    y_ceiling: float | None = _known("The highest, likewise.", check=_any_number, takes=float)
    smooth_drift: bool = _part(
        "Offset and gain have a rate of change, which may last: a trend, a decay or a slow swing."
    )
    short_memory: bool = _part("Offset and gain have disturbances that fade.")
    proportional_gain: bool = _part("The gain may change severalfold, and growing noise and drift then scale with it.")
    jumps: bool = _part("The curve may step between any two runs, as when the instrument is adjusted.")
    drift_in: str | None = _known(
        '"offset" or "gain", if only that part of the curve changes. It switches on free_drift.',
        check=one_of("offset", "gain"),
        metavar="PART",
    )
    cycle: Duration = _known('The period with which offset and gain swing: a number, or like "24h".', metavar="PERIOD")
    covariates: Sequence[str] = _known(
        "Columns, such as a temperature, that act on offset and gain. They must be read too.",
        (),
        check=checked_names,
        takes=list,
        metavar="COLUMN",
        flag="--covariate",
    )
    drift_monitors: Sequence[str] = _known(
        "The labels of stable samples of unstated value, whose readings correct the drift. Giving any switches on "
        "free_drift and wide_priors.",
        (),
        check=checked_names,
        takes=list,
        metavar="LABEL",
        flag="--drift-monitor",
    )
    carry_over: bool = _known_switch("A share of each response is left over from the reading before.", False)
    breaks: Iterable[Any] = _known(
        "Times at which the curve is known to start again.", (), takes=list, metavar="TIME", flag="--break"
    )
    shared_drift: bool = _known_switch(
        "Several instruments share part of their drift. It switches on free_drift.", False
    )
    track: str | None = option(
        'Pool each labelled sample over time, as a "constant" or a "walk".',
        section="Model",
        check=one_of("constant", "walk"),
    )
    run_window: Duration = _known("How long before or after a run an unknown belongs to it.")
    max_noise_var: float | None = _known(
        "αE, the largest plausible variance of a reading, in the units of y squared.", check=checked_number, takes=float
    )
    time_unit: Duration = _known('The time in which the curve gains drift_var: a number, or for dates like "6h".')
    x_scaling: tuple[float, float] | None = option(
        "The centre and spread that standardise x.", check=checked_centre_and_spread
    )
    y_scaling: tuple[float, float] | None = option("Those that standardise y.", check=checked_centre_and_spread)
    drift_shape: Any = option("One run's standards, which give Ω = (X'X)⁻¹, or Ω itself for the standardised x.")
    prior_scale: float | None = option(
        "The sd, in the units of y, that sets the priors of the adaptive parts.", check=checked_number
    )
    usual_scale: float | None = option(
        "The same sd without the effect of gross errors and bad days.", check=checked_number
    )
    usual_change: float | None = option(
        "The sd of the change from one run to the next, without any steps.", check=checked_number
    )
    offset_share: float | None = option(
        "How far a jump moves the offset, as a share of how far it moves the gain.", check=checked_number
    )
    signal: tuple[float, ...] | None = option("The standardised polynomial that gain and growing noise follow.")
    initial_mean: float = option(
        "The prior mean of each standardised coefficient before the first run.", 1.0, check=_any_number
    )
    initial_var: float = option("Its prior variance.", 100.0, check=checked_number)
    priors: Mapping[str, Any] = field(
        default_factory=dict,
        hash=False,
        metadata={
            "declaration": Declaration(
                "Your own priors by name, in your units: each a PyMC .dist(), or a function that takes the name and "
                "makes the variable inside the model."
            )
        },
    )
