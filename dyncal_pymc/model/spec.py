"""``Spec``: everything that is assumed about an instrument, and nothing about how to compute."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, require_choice

# The terms of each curve's polynomial, and the number of coefficients that standards must fix.
TERMS = {"linear": 2, "quadratic": 3, "cubic": 4, "origin": 2, "4pl": 2}
COEFFICIENTS = TERMS | {"origin": 1, "4pl": 4}
ADAPTIVE = ("free_drift", "run_effects", "growing_noise", "outliers", "standard_errors")
# The variables that each part brings, beside noise_var and x0.
VARIABLES = {
    "free_drift": "drift_sd",
    "run_effects": "run_sd",
    "growing_noise": "noise_growth",
    "outliers": "noise_df",
    "standard_errors": "misfit_ratio",
    "jumps": "jump_scale",
}
DIRECTIONS = {"increasing": 1, "decreasing": -1, "both": 0}


@dataclass(frozen=True)
class UnsavedPrior:
    """Stands in a loaded fit's spec for a prior of the user's, which was code."""

    name: str

    def __call__(self, name: str) -> None:
        raise DataError(f'priors["{name}"] was not saved with the fit. Give a Spec with that prior again.')


def _finite(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def checked_number(name: str, value: Any, positive: bool = True) -> float:
    array = _finite(value)
    if array is None or array.ndim or (positive and array <= 0):
        raise DataError(f"{name} cannot be {quoted(value)}. Give a {'positive' if positive else 'finite'} number.")
    return float(array)


def _centre_and_spread(name: str, value: Any) -> tuple[float, float]:
    array = _finite(value)
    if array is None or array.shape != (2,) or array[1] <= 0:
        raise DataError(f"{name} cannot be {quoted(value)}. Give two numbers: a centre and a positive spread.")
    return float(array[0]), float(array[1])


def checked_duration(name: str, value: Any) -> float | pd.Timedelta:
    if not isinstance(value, timedelta | np.timedelta64) and _finite(value) is not None:
        return checked_number(name, value)
    try:
        if (duration := pd.Timedelta(value)) > pd.Timedelta(0):
            return duration
    except (TypeError, ValueError):
        pass
    raise DataError(f'{name} cannot be {quoted(value)}. Give a positive number, or a duration such as "6h".')


def as_clock(data: Data, name: str, duration: Any) -> float:
    """A spec's duration in the units of ``Data.clock``."""
    if isinstance(duration, timedelta) != data.dated:
        kind, unit = ("dates", 'a duration, such as "6h"') if data.dated else ("numbers", "a number")
        raise DataError(f"{data.source}: the times are {kind}, so {name} must be {unit}.")
    return float(duration.total_seconds() if data.dated else duration)


def as_duration(data: Data, length: Any) -> Any:
    """The reverse of ``as_clock``, for one length or many."""
    return pd.to_timedelta(length, unit="s") if data.dated else length


def _moment(value: Any) -> float | pd.Timestamp:
    if not isinstance(value, np.datetime64) and (number := _finite(value)) is not None and not number.ndim:
        return float(number)
    try:
        if (moment := pd.to_datetime(value, format="ISO8601")) is not pd.NaT:
            return pd.Timestamp(moment)
    except (TypeError, ValueError):
        pass
    raise DataError(f'breaks cannot hold {quoted(value)}. Give numbers, or dates such as "2024-01-31 14:05".')


def _shape(value: Any, terms: int) -> tuple[Any, ...]:
    array = _finite(value)
    if array is not None and array.ndim == 1 and len(np.unique(array)) >= terms:
        return tuple(array.tolist())
    square = array is not None and array.shape == (terms, terms)
    if array is not None and square and np.allclose(array, array.T) and np.linalg.eigvalsh(array)[0] > 0:
        return tuple(map(tuple, array.tolist()))
    raise DataError(
        f"drift_shape must be one run's standards, at {terms} or more distinct values, or a positive definite "
        f"{terms} × {terms} matrix."
    )


@dataclass(frozen=True, repr=False)
class Spec:
    """The model. ``Spec()`` is Rivers and Boone's; docs/model.md writes it out.

    Constants left at None come from the standards, and the fit keeps them in ``fit.constants``.

    Attributes:
        curve: ``"linear"``, ``"quadratic"``, ``"cubic"``, ``"origin"`` (a line through it) or ``"4pl"``.
        branch: Where unknowns are sought: on the ``"increasing"`` or ``"decreasing"`` stretch of the curve, on
            ``"both"``, or on the one that covers most of the standards (``"auto"``).
        x0_prior: ``"standard"`` is a normal with the standards' mean and sd. ``"learnt"`` samples its mean and
            sd from the unknowns. A pair gives them in the units of x.
        log_x, log_y: Fit the curve to log₁₀ of that axis. A 4pl curve always has log x.
        drift: Whether the curve walks at all. Switch it off to ask whether the instrument drifts.
        free_drift: Offset, gain and shape drift at their own rates, not tied to the noise.
        run_effects: Each run has a disturbance of its own, which its unknowns share.
        growing_noise: The noise grows with the signal.
        outliers: The noise is Student's t.
        standard_errors: A level may sit persistently off the curve.
        jumps: The curve may change suddenly between any two runs.
        breaks: Times at which the curve is known to start anew.
        shared_drift: Several instruments have a part of their drift in common. It switches on ``free_drift``.
        track: Pool each labelled sample over time, as a ``"constant"`` or a ``"walk"``.
        run_window: How long before or after a run an unknown belongs to it.
        max_noise_var: αE, the upper bound of ``noise_var``, in the units of y squared.
        time_unit: The time in which the curve gains ``drift_var``: a number, or for dates a duration like "6h".
        x_scaling, y_scaling: The centre and spread that standardise x and y.
        drift_shape: One run's standards, which give Ω = (X'X)⁻¹, or Ω itself for the standardised x.
        prior_scale: The sd, in the units of y, that sets the priors of the adaptive parts.
        signal: The standardised polynomial that gain and growing noise follow.
        initial_mean, initial_var: The prior of each coefficient before the first run, standardised.
        priors: Your own priors by name, in your units: each a PyMC ``.dist()``, or a function that takes the
            name and makes the variable inside the model.

    >>> Spec(curve="linear", time_unit="6h")
    Spec(curve='linear', time_unit=Timedelta('0 days 06:00:00'))
    """

    curve: str = "quadratic"
    branch: str = "auto"
    _: KW_ONLY
    x0_prior: str | tuple[float, float] = "standard"
    log_x: bool = False
    log_y: bool = False
    drift: bool = True
    free_drift: bool = False
    run_effects: bool = False
    growing_noise: bool = False
    outliers: bool = False
    standard_errors: bool = False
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
    signal: tuple[float, ...] | None = None
    initial_mean: float = 1.0
    initial_var: float = 100.0
    priors: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def adaptive(cls, *arguments: Any, **changes: Any) -> Self:
        """The model for real instruments: free drift, run effects, growing noise, outliers and standard errors.

        It takes any field of ``Spec``.

        >>> Spec.adaptive("linear", jumps=True, outliers=False)
        Spec.adaptive(curve='linear', outliers=False, jumps=True)
        """
        chosen: dict[str, Any] = dict.fromkeys(ADAPTIVE, True) | changes
        return cls(*arguments, **chosen)

    @property
    def extensions(self) -> list[str]:
        """What takes the standards' likelihood beyond the paper's two variances."""
        others = {'curve="4pl"': self.curve == "4pl", "drift=False": not self.drift}
        return [name for name in (*VARIABLES, "breaks", *others) if others.get(name) or getattr(self, name, False)]

    @property
    def bounds_noise(self) -> bool:
        """Whether ``noise_var`` has the paper's uniform prior."""
        return not self.free_drift or self.max_noise_var is not None

    def __post_init__(self) -> None:
        require_choice("curve", self.curve, TERMS)
        require_choice("branch", self.branch, ["auto", *DIRECTIONS])
        checked: dict[str, Any] = {
            "initial_mean": checked_number("initial_mean", self.initial_mean, positive=False),
            "initial_var": checked_number("initial_var", self.initial_var),
        }
        if isinstance(self.x0_prior, str):
            require_choice("x0_prior", self.x0_prior, ["standard", "learnt"])
        else:
            checked["x0_prior"] = _centre_and_spread("x0_prior", self.x0_prior)
        for name in ("log_x", "log_y", "drift", "shared_drift", *VARIABLES):
            if getattr(self, name) not in (True, False):
                raise DataError(f"{name} cannot be {quoted(getattr(self, name))}. Give True or False.")
            checked[name] = bool(getattr(self, name))
        # Were an instrument's own drift held to the paper's shape, the shared part would take up whatever did not fit.
        checked["free_drift"] |= checked["shared_drift"]
        single = isinstance(self.breaks, str) or not isinstance(self.breaks, Iterable)
        checked["breaks"] = tuple(map(_moment, [self.breaks] if single else self.breaks))
        if self.track is not None:
            require_choice("track", self.track, ["constant", "walk"])
        for name, check in {
            "max_noise_var": checked_number,
            "prior_scale": checked_number,
            "time_unit": checked_duration,
            "run_window": checked_duration,
        }.items():
            if getattr(self, name) is not None:
                checked[name] = check(name, getattr(self, name))
        if self.signal is not None:
            if (signal := _finite(self.signal)) is None or signal.shape != (TERMS[self.curve],) or not signal[1:].any():
                raise DataError(f"signal must be the {TERMS[self.curve]} coefficients of a curve that is not flat.")
            checked["signal"] = tuple(signal.tolist())
        for name in ("x_scaling", "y_scaling"):
            if getattr(self, name) is not None:
                checked[name] = _centre_and_spread(name, getattr(self, name))
        if self.drift_shape is not None:
            checked["drift_shape"] = _shape(self.drift_shape, min(TERMS[self.curve], COEFFICIENTS[self.curve]))
        if not isinstance(self.priors, Mapping):
            raise DataError('priors must be a dict, such as {"noise_var": pm.HalfNormal.dist(0.1)}.')
        for name, value in (checked | {"priors": dict(self.priors)}).items():
            object.__setattr__(self, name, value)
        self._refuse_conflicts()

    @property
    def _parameters(self) -> list[str]:
        """The instrument's variables that this spec may have."""
        names = [
            "noise_var",
            *["drift_var"] * (not self.free_drift),
            *["midpoint", "hill_slope"] * (self.curve == "4pl"),
        ]
        names += [variable for part, variable in VARIABLES.items() if getattr(self, part)]
        return [name for name in names if self.drift or not name.startswith("drift")]

    def _refuse_conflicts(self) -> None:
        pooling = ["x0_mean", "x0_sd"] * (self.x0_prior == "learnt") + ["track_sd"] * (self.track == "walk")
        for name in self.priors:
            require_choice("A name in priors", name, [*self._parameters, "x0", *pooling])
        if sum([self.x0_prior == "learnt", self.track is not None, "x0" in self.priors]) > 1 or (
            "x0" in self.priors and self.x0_prior != "standard"
        ):
            raise DataError('x0_prior, priors["x0"] and track each set the prior of the unknowns. Give only one.')
        if self.track and self.branch == "both":
            raise DataError('A track stays on one side of the curve, so it cannot have branch="both". Choose a side.')
        if self.curve == "origin" and (self.log_x or self.log_y or (self.y_scaling and self.y_scaling[0])):
            raise DataError('curve="origin" passes through x = y = 0, so it takes no log axis, or centre in y_scaling.')
        if self.run_window is not None and not self.run_effects:
            raise DataError("run_window says which unknowns share a run's effect. Switch on run_effects, or drop it.")
        if self.drift_shape is not None and self.free_drift:
            raise DataError("drift_shape is the paper's Ω, which free_drift replaces. Give only one.")
        if self.drift_shape is not None and self.curve == "4pl" and np.ndim(self.drift_shape) == 1:
            raise DataError("For a 4pl curve, give drift_shape as a matrix.")

    def __repr__(self) -> str:
        adaptive = sum(getattr(self, name) for name in ADAPTIVE) > len(ADAPTIVE) / 2
        plain = Spec.adaptive() if adaptive else Spec()
        changed = [f.name for f in fields(self) if getattr(self, f.name) != getattr(plain, f.name)]
        return f"Spec{'.adaptive' * adaptive}({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"
