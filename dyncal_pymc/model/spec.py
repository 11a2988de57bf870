"""``Spec``: everything that is assumed about an instrument, and nothing about how to compute.

A spec is a set of switches, checked when it is made. ``Spec.components`` turns them into the parts of the model, and is
the one place that knows which switch means which part.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.errors import DataError, require_choice
from dyncal_pymc.model.components.base.component import Component
from dyncal_pymc.model.components.breaks import Breaks, checked_breaks
from dyncal_pymc.model.components.carry_over import CarryOver
from dyncal_pymc.model.components.censored_standards import CensoredStandards
from dyncal_pymc.model.components.constant_noise import ConstantNoise
from dyncal_pymc.model.components.covariate_bends import CovariateBends
from dyncal_pymc.model.components.covariates import Covariates
from dyncal_pymc.model.components.curve_form import CurveForm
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
from dyncal_pymc.model.durations import checked_duration, finite_array
from dyncal_pymc.options.declaring import (
    check_options,
    with_help,
)
from dyncal_pymc.options.model import AUTO, ModelOptions

# The adaptive model has five parts, and with any of them those for rough records.
ADAPTIVE = ("free_drift", "run_effects", "growing_noise", "outliers", "standard_errors")
FOR_ROUGH_RECORDS = ("run_outliers", "wide_priors", "rounding", "clipping")
# With free drift it has these too, which give the drift a shape.
SHAPES = ("smooth_drift", "short_memory", "proportional_gain", "jumps")
# The paper's model has none of them.
MODEL_SWITCHES = (*ADAPTIVE, *FOR_ROUGH_RECORDS, *SHAPES, "run_shapes")
EXTENSIONS = (*MODEL_SWITCHES, "carry_over")
PAPERS_CURVE = "quadratic"
PAPERS_SWITCHES: dict[str, Any] = dict.fromkeys(MODEL_SWITCHES, False)
# The default of a switch that follows from the other fields, or from the data.
UNSTATED: Any = None


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands in a loaded fit's spec for a prior of the user's, which was code."""

    name: str

    def __call__(self, name: str) -> None:
        raise DataError(f'priors["{name}"] was not saved with the fit. Give a Spec with that prior again.')


@dataclass(frozen=True, repr=False)
class Spec(ModelOptions):
    """The model. ``Spec(...)`` is the adaptive one, and ``Spec.paper(...)`` is Rivers and Boone's.

    The adaptive model has every part from ``free_drift`` to ``jumps`` that its curve and the other fields
    allow. Give False to switch one off. Constants left at None come from the standards, and the fit keeps them in
    ``fit.constants``.

    SIR, least squares, the cross-check and studies of the paper's scenarios use the paper's model, unless you name the
    model or one of its parts. Their curve is a quadratic unless you give one.

    Args:
        {options}

    >>> Spec(curve="linear", time_unit="6h")
    Spec(curve='linear', time_unit=Timedelta('0 days 06:00:00'))
    """

    # Whether no model was named. It is a field so that ``dataclasses.replace`` keeps it.
    _is_plain: bool = field(default=UNSTATED, compare=False, kw_only=True)

    @classmethod
    def adaptive(cls, *arguments: Any, **changes: Any) -> Self:
        """Return ``Spec(...)``, with its model named, so that no method takes the paper's in its place.

        >>> Spec.adaptive("linear", cycle=24) == Spec("linear", cycle=24)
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
        """Return the parts of one instrument's model. This is for developers, and what it returns may change."""
        fades = self.smooth_drift or self.short_memory
        walk = FreeDrift(self.initial_var, fades) if self.free_drift else RandomWalk()
        noise = ConstantNoise(self.bounds_noise, self.growing_noise)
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
            parts.append(effects(self.run_window, fades))
        if self.run_shapes:
            parts.append(RunShapes())
        if self.growing_noise:
            parts.append(GrowingNoise())
        if self.growing_noise and self.wide_priors and self.log_y:
            parts.append(NoiseFloor())
        if self.rounding:
            parts.append(Rounding(self.log_y))
        # Whatever the switch, standards have the errors that their certificates state.
        parts.append(LevelErrors(self.standard_errors, shape_is_sampled=bool(self.family.parameters())))
        if self.standard_errors and not self.family.parameters() and self.family.terms > 2:
            parts.append(CurveForm())
        if self.outliers:
            parts += [StudentNoise(), CensoredStandards()]
        if self.jumps:
            parts.append(Jumps(self.free_drift))
        if self.breaks:
            parts.append(Breaks(tuple(self.breaks)))
        if self.drift_monitors:
            parts.append(DriftMonitors(tuple(self.drift_monitors), self.log_x or self.family.needs_log_x))
        if self.covariates:
            acted_on = ("offset",) if self.log_y else self.drifting_parts
            parts.append(Covariates(tuple(self.covariates), acted_on))
        if self.covariates and self.standard_errors:
            parts.append(CovariateBends(tuple(self.covariates), acted_on))
        if self.carry_over:
            parts.append(CarryOver())
        return [*parts, StatedNoise()]

    def bears_on_curve(self, table: pd.DataFrame) -> pd.Series:
        """Return which rows of a record's table the curve depends on. This is for the package's own use."""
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
        if self.curve == AUTO and (self.signal is not None or self.drift_shape is not None):
            raise DataError('signal and drift_shape describe one kind of curve. Name it, as in curve="quadratic".')
        check_options(self)
        for name, check in _array_checks(self.family).items():
            if getattr(self, name) is not None or name in ("breaks", "priors"):
                object.__setattr__(self, name, check(name, getattr(self, name)))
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


Spec.__doc__ = with_help(Spec.__doc__, Spec)


def _prior_in_words(prior: object) -> str:
    """Return a distribution with its parameters, or a function by its name."""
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
    defaults = parts | dict.fromkeys(FOR_ROUGH_RECORDS, any(parts[name] for name in ADAPTIVE))
    defaults |= dict.fromkeys(SHAPES, parts["free_drift"] and spec.drift)
    defaults["jumps"] &= spec.run_outliers is not True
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
    """Return the switches that follow from other fields."""
    has_monitors = bool(spec.drift_monitors)
    return {
        # Were an instrument's own drift held to the paper's shape, the shared part would take up what did not fit.
        "free_drift": spec.free_drift or spec.shared_drift or spec.drift_in is not None or has_monitors,
        # With one calibration, the unit of time must still span the readings of the monitors.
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


def without_pooling(spec: Spec) -> Spec:
    """Return the spec under which each unknown is read by itself, so that no other can give its value away."""
    priors = {name: prior for name, prior in spec.priors.items() if name not in ("x0_mean", "x0_sd", "track_sd")}
    x0_prior = "standard" if spec.x0_prior == "learnt" else spec.x0_prior
    return replace(spec, track=None, x0_prior=x0_prior, priors=priors)


def added_components(spec: Spec) -> list[Component]:
    """Return the components that a subclass of ``Spec`` has brought."""
    if type(spec).components is Spec.components:
        return []
    built_in = Spec.components(spec)
    return [component for component in spec.components() if component not in built_in]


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


def _array_checks(curve: CurveFamily) -> dict[str, Callable[[str, Any], object]]:
    """Return the checks that need NumPy, pandas or the curve, and so do not stand beside their fields."""
    return {
        **dict.fromkeys(("time_unit", "run_window", "cycle"), checked_duration),
        "breaks": checked_breaks,
        "signal": partial(_checked_signal, terms=curve.terms),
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
