"""``Spec``: everything that is assumed about an instrument, and nothing about how to compute.

A spec is a set of switches, checked when it is made. ``Spec.components`` turns them into the parts of the model, and is
the one place that knows which switch means which part.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from datetime import timedelta
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.model.argument_checks import (
    checked_centre_and_spread,
    checked_names,
    checked_number,
    checked_switch,
    finite_array,
)
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.components.breaks import Breaks, checked_breaks
from dyncal_pymc.model.components.carry_over import CarryOver
from dyncal_pymc.model.components.constant_noise import ConstantNoise
from dyncal_pymc.model.components.covariates import Covariates
from dyncal_pymc.model.components.cycle import Cycle
from dyncal_pymc.model.components.drift_monitors import DriftMonitors
from dyncal_pymc.model.components.fixed_curve import FixedCurve
from dyncal_pymc.model.components.free_drift import FreeDrift
from dyncal_pymc.model.components.growing_noise import GrowingNoise
from dyncal_pymc.model.components.jumps import Jumps
from dyncal_pymc.model.components.level_errors import LevelErrors
from dyncal_pymc.model.components.noise_floor import NoiseFloor
from dyncal_pymc.model.components.proportional_gain import ProportionalGain
from dyncal_pymc.model.components.random_walk import RandomWalk
from dyncal_pymc.model.components.rounding import Rounding
from dyncal_pymc.model.components.run_effects import RunEffects
from dyncal_pymc.model.components.run_outliers import RunOutliers
from dyncal_pymc.model.components.run_shapes import RunShapes
from dyncal_pymc.model.components.short_memory import ShortMemory
from dyncal_pymc.model.components.smooth_drift import SmoothDrift
from dyncal_pymc.model.components.stated_noise import StatedNoise
from dyncal_pymc.model.components.student_noise import StudentNoise
from dyncal_pymc.model.curves import CURVES
from dyncal_pymc.model.curves.family import CurveFamily
from dyncal_pymc.model.durations import checked_duration

# The adaptive model has five parts, and with any of them its safeguards.
ADAPTIVE = ("free_drift", "run_effects", "growing_noise", "outliers", "standard_errors")
SAFEGUARDS = ("run_outliers", "wide_priors", "rounding", "clipping")
# With free drift it has these too, which give the drift a shape.
SHAPES = ("smooth_drift", "short_memory", "proportional_gain")
# The paper's model has none of them.
MODEL_SWITCHES = (*ADAPTIVE, *SAFEGUARDS, *SHAPES, "run_shapes")
EXTENSIONS = (*MODEL_SWITCHES, "carry_over", "jumps")
AUTO = "auto"
PAPERS_CURVE = "quadratic"
PAPERS_SWITCHES: dict[str, Any] = dict.fromkeys(MODEL_SWITCHES, False)
# The default of a switch that follows from the other fields, or from the data.
UNSTATED: Any = None
DIRECTIONS = {"increasing": 1, "decreasing": -1, "both": 0}


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands in a loaded fit's spec for a prior of the user's, which was code."""

    name: str

    def __call__(self, name: str) -> None:
        raise DataError(f'priors["{name}"] was not saved with the fit. Give a Spec with that prior again.')


@dataclass(frozen=True, repr=False)
class Spec:
    """The model. ``Spec(...)`` is the adaptive one, and ``Spec.paper(...)`` is Rivers and Boone's.

    The adaptive model has every part from ``free_drift`` to ``proportional_gain`` that its curve and the other fields
    allow. Give False to switch one off. Constants left at None come from the standards, and the fit keeps them in
    ``fit.constants``.

    SIR, least squares, the cross-check and studies of the paper's scenarios use the paper's model, unless you name the
    model or one of its parts. Their curve is a quadratic unless you give one.

    Args:
        curve: ``"linear"``, ``"quadratic"``, ``"cubic"``, ``"origin"`` (a line through it), or a logistic with four
            or five parameters: ``"4pl"`` or ``"5pl"``. ``"auto"`` chooses the curve and its axes from the standards.
        branch: Where to look for the unknowns: on the ``"increasing"`` or ``"decreasing"`` stretch of the curve, on
            ``"both"``, or on the one that covers most of the standards (``"auto"``).
        x0_prior: ``"standard"`` is a normal that is nearly flat over the standards' range; or without ``wide_priors``,
            one with their mean and sd. ``"learnt"`` samples its mean and sd from the unknowns. A pair gives them in the
            units of x.
        log_x, log_y: Fit the curve to log₁₀ of that axis. A logistic always has log x. An axis that you do not
            state is chosen with an ``"auto"`` curve, and linear with any other.
        drift: Whether the curve drifts at all. Switch it off to ask whether the instrument drifts.
        free_drift: Offset, gain and shape drift at their own rates, not tied to the noise.
        run_effects: Each run has a disturbance of its own, which its unknowns share.
        growing_noise: The noise grows with the signal.
        outliers: The noise is Student's t.
        standard_errors: A standard's stated value may be slightly wrong, in the same way in every run.
        run_outliers: With ``run_effects`` and ``outliers``, a whole run may be far off. ``jumps`` or ``run_shapes``
            takes its place.
        run_shapes: With ``run_effects`` and a logistic curve, each run has a midpoint and a slope of its own.
        wide_priors: Priors for short and wide records: noise may be in proportion to the signal over many decades, with
            a floor; gain may change by some per cent; and unknowns may lie well outside the standards.
        rounding: The noise includes the readings' rounding, which replicates may not average away.
        resolution: The step to which readings are rounded. Giving it switches on ``rounding``.
        clipping: Standards that read at the response's floor or ceiling are left out.
        y_floor, y_ceiling: The lowest and the highest response that the instrument can give. Giving either switches on
            ``clipping``.
        smooth_drift: Offset and gain have a rate of change, which may last: a trend, a decay or a slow swing.
        short_memory: Offset and gain have disturbances that fade.
        proportional_gain: The gain may change severalfold, and growing noise and drift then scale with it.
        drift_in: ``"offset"`` or ``"gain"``, if only that part of the curve changes. It switches on ``free_drift``.
        cycle: The period with which offset and gain swing: a number, or for dates a duration like "24h".
        covariates: Columns, such as a temperature, that act on offset and gain. ``read`` must be given them too.
        drift_monitors: The labels of stable samples of unstated value, whose readings correct the drift. Giving any
            switches on ``free_drift`` and ``wide_priors``.
        carry_over: A share of each response is left over from the reading before.
        jumps: The curve may change suddenly between any two runs.
        breaks: Times at which the curve is known to start again.
        shared_drift: Several instruments have a part of their drift in common. It switches on ``free_drift``.
        track: Pool each labelled sample over time, as a ``"constant"`` or a ``"walk"``.
        run_window: How long before or after a run an unknown belongs to it.
        max_noise_var: αE, the upper bound of ``noise_var``, in the units of y squared.
        time_unit: The time in which the curve gains ``drift_var``: a number, or for dates a duration like "6h".
        x_scaling, y_scaling: The centre and spread that standardise x and y.
        drift_shape: One run's standards, which give Ω = (X'X)⁻¹, or Ω itself for the standardised x.
        prior_scale: The sd, in the units of y, that sets the priors of the adaptive parts.
        usual_scale: The same sd without the effect of gross errors and bad days, for ``wide_priors``.
        signal: The standardised polynomial that gain and growing noise follow.
        initial_mean, initial_var: The prior of each coefficient before the first run, standardised.
        priors: Your own priors by name, in your units: each a PyMC ``.dist()``, or a function that takes the
            name and makes the variable inside the model.

    >>> Spec(curve="linear", time_unit="6h")
    Spec(curve='linear', time_unit=Timedelta('0 days 06:00:00'))
    """

    curve: str = AUTO
    branch: str = AUTO
    _: KW_ONLY
    x0_prior: str | tuple[float, float] = "standard"
    log_x: bool = UNSTATED
    log_y: bool = UNSTATED
    drift: bool = True
    free_drift: bool = UNSTATED
    run_effects: bool = UNSTATED
    growing_noise: bool = UNSTATED
    outliers: bool = UNSTATED
    standard_errors: bool = UNSTATED
    run_outliers: bool = UNSTATED
    run_shapes: bool = UNSTATED
    wide_priors: bool = UNSTATED
    rounding: bool = UNSTATED
    resolution: float | None = None
    clipping: bool = UNSTATED
    y_floor: float | None = None
    y_ceiling: float | None = None
    smooth_drift: bool = UNSTATED
    short_memory: bool = UNSTATED
    proportional_gain: bool = UNSTATED
    drift_in: str | None = None
    cycle: float | str | timedelta | None = None
    covariates: Sequence[str] = ()
    drift_monitors: Sequence[str] = ()
    carry_over: bool = False
    jumps: bool = False
    breaks: Iterable[Any] = ()
    shared_drift: bool = False
    track: str | None = None
    run_window: float | str | timedelta | None = None
    max_noise_var: float | None = None
    time_unit: float | str | timedelta | None = None
    x_scaling: tuple[float, float] | None = None
    y_scaling: tuple[float, float] | None = None
    drift_shape: ArrayLike | None = None
    prior_scale: float | None = None
    usual_scale: float | None = None
    signal: tuple[float, ...] | None = None
    initial_mean: float = 1.0
    initial_var: float = 100.0
    priors: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # Whether no model was named. It is a field so that ``dataclasses.replace`` keeps it.
    _is_plain: bool = field(default=UNSTATED, compare=False)

    @classmethod
    def adaptive(cls, *arguments: Any, **changes: Any) -> Self:
        """Return ``Spec(...)``, with its model named, so that no method takes the paper's in its place.

        >>> Spec.adaptive("linear", jumps=True) == Spec("linear", jumps=True)
        True
        """
        changes["_is_plain"] = False
        return cls(*arguments, **changes)

    @classmethod
    def paper(cls, curve: str = PAPERS_CURVE, *arguments: Any, **changes: Any) -> Self:
        """Return Rivers and Boone's model, with any field of ``Spec`` changed.

        >>> Spec.paper("linear", outliers=True)
        Spec.paper(curve='linear', outliers=True)
        """
        return cls(curve, *arguments, **PAPERS_SWITCHES | changes)

    def paper_if_plain(self) -> Self:
        """Return the paper's model with this curve, unless a model was named. This is for the package's own use."""
        if not self._is_plain:
            return self
        return replace(self, curve=self.family.name, _is_plain=False, **PAPERS_SWITCHES)

    def for_method(self, method: str) -> Self:
        """Return the spec that a method fits. SIR and least squares have no adaptive parts. For the package's use."""
        return self.paper_if_plain() if method in ("sir", "static") else self

    @property
    def family(self) -> CurveFamily:
        """The family of curves, or the paper's until one has been chosen. This is for the package's own use."""
        return CURVES[PAPERS_CURVE if self.curve == AUTO else self.curve]

    def components(self) -> list[Component]:
        """The parts of one instrument's model. This is for developers, and what it returns may change."""
        wide = self.wide_priors
        fades = self.smooth_drift or self.short_memory
        walk = FreeDrift(self.initial_var, wide, fades) if self.free_drift else RandomWalk()
        noise = ConstantNoise(self.bounds_noise, wide and self.growing_noise)
        parts: list[Component] = [noise, walk if self.drift else FixedCurve(walk)]
        if self.smooth_drift:
            parts.append(SmoothDrift())
        if self.short_memory:
            parts.append(ShortMemory())
        if self.cycle is not None:
            parts.append(Cycle(self.cycle))
        if self.proportional_gain:
            parts.append(ProportionalGain())
        if self.run_effects:
            effects = RunOutliers if self.run_outliers else RunEffects
            parts.append(effects(wide, self.run_window, fades))
        if self.run_shapes:
            parts.append(RunShapes())
        if self.growing_noise:
            parts.append(GrowingNoise(wide))
        if self.growing_noise and wide and self.log_y:
            parts.append(NoiseFloor())
        if self.rounding:
            parts.append(Rounding(self.log_y))
        # Whatever the switch, standards have the errors that their certificates state.
        parts.append(LevelErrors(self.standard_errors, shape_is_sampled=bool(self.family.parameters())))
        if self.outliers:
            parts.append(StudentNoise())
        if self.jumps:
            parts.append(Jumps())
        if self.breaks:
            parts.append(Breaks(tuple(self.breaks)))
        if self.drift_monitors:
            parts.append(DriftMonitors(tuple(self.drift_monitors), self.log_x or self.family.needs_log_x))
        if self.covariates:
            parts.append(Covariates(tuple(self.covariates), ("offset",) if self.log_y else self.drifting_parts))
        if self.carry_over:
            parts.append(CarryOver())
        return [*parts, StatedNoise()]

    def bears_on_curve(self, table: pd.DataFrame) -> pd.Series:
        """Which rows of a record's table the curve depends on. This is for the package's own use."""
        return table.x.notna() | table["sample"].isin(self.drift_monitors) | self.carry_over

    @property
    def extensions(self) -> list[str]:
        """What takes the standards' likelihood beyond the paper's two variances."""
        stated = ("breaks", "cycle", "covariates", "drift_monitors")
        found = [name for name in (*EXTENSIONS, *stated) if getattr(self, name)]
        if self.family.parameters():
            found.append(f'curve="{self.curve}"')
        if not self.drift:
            found.append("drift=False")
        return found + [type(component).__name__ for component in added_components(self)]

    @property
    def drifting_parts(self) -> tuple[str, ...]:
        """The parts of the curve that may change. On a log axis of y, a change of gain is an offset."""
        if self.drift_in is None:
            return self.family.part_names
        return ("offset",) if self.log_y else (self.drift_in,)

    @property
    def bounds_noise(self) -> bool:
        """Whether ``noise_var`` has the paper's uniform prior."""
        return not self.free_drift or self.max_noise_var is not None

    def __post_init__(self) -> None:
        require_choice("curve", self.curve, [AUTO, *CURVES])
        require_choice("branch", self.branch, [AUTO, *DIRECTIONS])
        if self.curve == AUTO and (self.signal is not None or self.drift_shape is not None):
            raise DataError('signal and drift_shape describe one kind of curve. Name it, as in curve="quadratic".')
        for name, check in _field_checks(self.family).items():
            value = getattr(self, name)
            is_optional = getattr(Spec, name, ()) is None
            if value is not None or not is_optional:
                object.__setattr__(self, name, check(name, value))
        for settle in (_unstated, _implied):
            for name, value in settle(self).items():
                object.__setattr__(self, name, value)
        _refuse_unknown_priors(self)
        _refuse_conflicts(self)

    def __repr__(self) -> str:
        kind = type(self)
        maker = kind.__name__
        if sum(getattr(self, name) for name in ADAPTIVE) > len(ADAPTIVE) / 2:
            maker += "" if self._is_plain else ".adaptive"
            defaults = vars(kind()) | _adaptive_defaults(self)
        else:
            maker += ".paper"
            defaults = vars(kind.paper())
        shown = [each.name for each in fields(self) if each.compare and each.name != "priors"]
        arguments = [f"{name}={getattr(self, name)!r}" for name in shown if getattr(self, name) != defaults[name]]
        if self.priors:
            priors = ", ".join(f"{name!r}: {_prior_in_words(prior)}" for name, prior in self.priors.items())
            arguments.append(f"priors={{{priors}}}")
        return f"{maker}({', '.join(arguments)})"


def _prior_in_words(prior: object) -> str:
    """A distribution with its parameters, or a function by its name."""
    if callable(prior):
        return getattr(prior, "__name__", repr(prior))
    from pymc.printing import str_for_dist

    try:
        return str(str_for_dist(prior))
    except (AttributeError, AssertionError, TypeError):
        # It is no distribution, and will be refused when the model is built.
        return repr(prior)


def _unstated(spec: Spec) -> dict[str, bool]:
    """Return the adaptive model's value for each switch that was not given."""
    parts = {name: getattr(spec, name) in (UNSTATED, True) for name in (*ADAPTIVE, "run_shapes")}
    defaults = parts | dict.fromkeys(SAFEGUARDS, any(parts[name] for name in ADAPTIVE))
    defaults |= dict.fromkeys(SHAPES, parts["free_drift"] and spec.drift)
    defaults["_is_plain"] = all(getattr(spec, name) is UNSTATED for name in MODEL_SWITCHES)
    if spec.curve != AUTO:
        defaults |= {"log_x": False, "log_y": False}
    return {name: value for name, value in defaults.items() if getattr(spec, name) is UNSTATED}


def _adaptive_defaults(spec: Spec) -> dict[str, bool]:
    """Return the defaults that this spec's other fields change by themselves."""
    defaults = dict.fromkeys(SHAPES, spec.free_drift and spec.drift)
    defaults |= dict.fromkeys(("log_x", "log_y"), UNSTATED if spec.curve == AUTO else False)
    return defaults | {"run_outliers": _can_have_rare_runs(spec), "run_shapes": _can_have_run_shapes(spec)}


def _implied(spec: Spec) -> dict[str, bool]:
    """The switches that follow from other fields."""
    has_monitors = bool(spec.drift_monitors)
    return {
        # Were an instrument's own drift held to the paper's shape, the shared part would take up what did not fit.
        "free_drift": spec.free_drift or spec.shared_drift or spec.drift_in is not None or has_monitors,
        # One calibration shows nothing of how far the monitors will find that the gain has moved.
        "wide_priors": spec.wide_priors or has_monitors,
        "run_outliers": spec.run_outliers and _can_have_rare_runs(spec),
        "run_shapes": spec.run_shapes and _can_have_run_shapes(spec),
        "rounding": spec.rounding or spec.resolution is not None,
        "clipping": spec.clipping or spec.y_floor is not None or spec.y_ceiling is not None,
    }


def _can_have_rare_runs(spec: Spec) -> bool:
    """With jumps, a bad day is one jump away and one back.

    Were it a rare run too, chains would stick at a jump that comes a run too soon, and a rare run that undoes it. With
    run shapes, a rare gain and a moved midpoint explain the same readings, and chains diverge between the two.
    """
    has_shapes = spec.run_shapes and _can_have_run_shapes(spec) and spec.curve != AUTO
    return spec.run_effects and spec.outliers and not (spec.jumps or has_shapes)


def _can_have_run_shapes(spec: Spec) -> bool:
    """Only a logistic has a midpoint and a slope. And if just one part of the curve changes, they do not."""
    may_be_logistic = spec.curve == AUTO or bool(spec.family.parameters())
    return spec.run_effects and may_be_logistic and spec.drift_in is None


def added_components(spec: Spec) -> list[Component]:
    """Those that a subclass of ``Spec`` has brought."""
    if type(spec).components is Spec.components:
        return []
    built_in = Spec.components(spec)
    return [component for component in spec.components() if component not in built_in]


def _checked_x0_prior(name: str, value: object) -> str | tuple[float, float]:
    if isinstance(value, str):
        require_choice(name, value, ["standard", "learnt"])
        return value
    return checked_centre_and_spread(name, value)


def _checked_track(name: str, value: str) -> str:
    require_choice(name, value, ["constant", "walk"])
    return value


def _checked_drift_in(name: str, value: str) -> str:
    require_choice(name, value, ["offset", "gain"])
    return value


def _checked_signal(name: str, value: object, terms: int) -> tuple[float, ...]:
    signal = finite_array(value)
    if signal is None or signal.shape != (terms,) or not signal[1:].any():
        raise DataError(f"{name} must be the {terms} coefficients of a curve that is not flat.")
    return tuple(signal.tolist())


def _checked_drift_shape(name: str, value: object, terms: int) -> tuple[float, ...] | tuple[tuple[float, ...], ...]:
    array = finite_array(value)
    if array is not None:
        if array.ndim == 1 and len(np.unique(array)) >= terms:
            return tuple(array.tolist())
        if array.shape == (terms, terms) and np.allclose(array, array.T) and np.linalg.eigvalsh(array)[0] > 0:
            return tuple(map(tuple, array.tolist()))
    raise DataError(
        f"{name} must be one run's standards, at {terms} or more distinct values, or a positive definite "
        f"{terms} × {terms} matrix."
    )


def _checked_priors(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise DataError('priors must be a dict, such as {"noise_var": pm.HalfNormal.dist(0.1)}.')
    return dict(value)


def _field_checks(curve: CurveFamily) -> dict[str, Callable[[str, Any], object]]:
    """For each field, a function that takes its name and value, and gives the value in one plain form."""
    switches = ("log_x", "log_y", "drift", "shared_drift", *EXTENSIONS)
    return {
        "initial_mean": partial(checked_number, positive=False),
        "initial_var": checked_number,
        "x0_prior": _checked_x0_prior,
        **dict.fromkeys(switches, checked_switch),
        "breaks": checked_breaks,
        "track": _checked_track,
        "max_noise_var": checked_number,
        "prior_scale": checked_number,
        "usual_scale": checked_number,
        "resolution": checked_number,
        "y_floor": partial(checked_number, positive=False),
        "y_ceiling": partial(checked_number, positive=False),
        "time_unit": checked_duration,
        "run_window": checked_duration,
        "cycle": checked_duration,
        "covariates": checked_names,
        "drift_monitors": checked_names,
        "drift_in": _checked_drift_in,
        "signal": partial(_checked_signal, terms=curve.terms),
        "x_scaling": checked_centre_and_spread,
        "y_scaling": checked_centre_and_spread,
        "drift_shape": partial(_checked_drift_shape, terms=curve.free_terms),
        "priors": _checked_priors,
    }


def _refuse_unknown_priors(spec: Spec) -> None:
    if not spec.priors:
        return
    parameters = [parameter for component in spec.components() for parameter in component.parameters()]
    parameters += spec.family.parameters()
    names = [parameter.name for parameter in parameters if parameter.replaceable] + ["x0"]
    if spec.x0_prior == "learnt":
        names += ["x0_mean", "x0_sd"]
    if spec.track == "walk":
        names += ["track_sd"]
    if "drift_var" in spec.priors and spec.free_drift:
        raise DataError("drift_var belongs to the paper's model. Use Spec.paper(…), or give a prior for drift_sd.")
    for name in spec.priors:
        require_choice("A name in priors", name, names)


def _refuse_conflicts(spec: Spec) -> None:
    curve = spec.family
    has_track = spec.track is not None
    own_and_another = "x0" in spec.priors and (has_track or spec.x0_prior != "standard")
    if own_and_another or (has_track and spec.x0_prior == "learnt"):
        raise DataError('x0_prior, priors["x0"] and track each set the prior of the unknowns. Give only one.')
    if has_track and spec.branch == "both":
        raise DataError('A track stays on one side of the curve, so it cannot have branch="both". Choose a side.')
    y_is_shifted = spec.y_scaling is not None and spec.y_scaling[0] != 0
    if curve.through_origin and (spec.log_x or spec.log_y or y_is_shifted):
        raise DataError(
            f'curve="{curve.name}" passes through x = y = 0, so it cannot have a log axis, or a centre in y_scaling.'
        )
    if spec.drift_in == "offset" and (curve.through_origin or spec.log_y):
        kind = "On a log axis of y the curve" if spec.log_y else f'curve="{curve.name}"'
        raise DataError(f'{kind} has no offset that could drift. Use curve="linear" on plain axes, or drop drift_in.')
    if spec.carry_over and spec.log_y:
        raise DataError(
            "carry_over mixes responses, and not their logarithms. Leave log_y out. The noise can still grow with the "
            "signal."
        )
    if spec.y_floor is not None and spec.y_ceiling is not None and spec.y_floor >= spec.y_ceiling:
        raise DataError("y_floor must be below y_ceiling. Correct them, or give only one.")
    if spec.run_window is not None and not spec.run_effects:
        raise DataError("run_window says which unknowns share a run's effect. Switch on run_effects, or drop it.")
    if spec.drift_shape is not None and spec.free_drift:
        raise DataError("drift_shape is the paper's Ω, which free_drift replaces. Use Spec.paper(…), without it.")
    if spec.drift_shape is not None and curve.parameters() and np.ndim(spec.drift_shape) == 1:
        raise DataError(f"For a {curve.name} curve, give drift_shape as a matrix.")
