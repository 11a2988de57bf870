"""``Spec``: everything that is assumed about an instrument, and nothing about how to compute."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.errors import DataError, quoted, require_choice

TERMS = {"linear": 2, "quadratic": 3, "cubic": 4}
DIRECTIONS = {"increasing": 1, "decreasing": -1, "both": 0}


def _finite(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def _number(name: str, value: Any, positive: bool = True) -> float:
    array = _finite(value)
    if array is None or array.ndim or (positive and array <= 0):
        raise DataError(f"{name} cannot be {quoted(value)}. Give a {'positive' if positive else 'finite'} number.")
    return float(array)


def _centre_and_spread(name: str, value: Any) -> tuple[float, float]:
    array = _finite(value)
    if array is None or array.shape != (2,) or array[1] <= 0:
        raise DataError(f"{name} cannot be {quoted(value)}. Give two numbers: a centre and a positive spread.")
    return float(array[0]), float(array[1])


def _duration(value: Any) -> float | pd.Timedelta:
    if not isinstance(value, timedelta | np.timedelta64) and _finite(value) is not None:
        return _number("time_unit", value)
    try:
        if (duration := pd.Timedelta(value)) > pd.Timedelta(0):
            return duration
    except (TypeError, ValueError):
        pass
    raise DataError(f'time_unit cannot be {quoted(value)}. Give a positive number, or a duration such as "6h".')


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
        curve: ``"linear"``, ``"quadratic"`` or ``"cubic"``.
        branch: Where unknowns are sought: on the ``"increasing"`` or ``"decreasing"`` stretch of the curve, on
            ``"both"``, or on the one that covers most of the standards (``"auto"``).
        x0_prior: ``"standard"`` is a normal with the standards' mean and sd. ``"learnt"`` samples its mean and
            sd from the unknowns. A pair gives them in the units of x.
        max_noise_var: αE, the upper bound of ``noise_var``, in the units of y squared.
        time_unit: The time in which the curve gains ``drift_var``: a number, or for dates a duration like "6h".
        x_scaling, y_scaling: The centre and spread that standardise x and y.
        drift_shape: One run's standards, which give Ω = (X'X)⁻¹, or Ω itself for the standardised x.
        initial_mean, initial_var: The prior of each coefficient before the first run, standardised.
        priors: Your own priors by name, in your units: each a PyMC ``.dist()``, or a function that takes the
            name and makes the variable inside the model.

    >>> Spec(curve="linear", time_unit="6h")
    Spec(curve='linear', time_unit=Timedelta('0 days 06:00:00'))
    """

    curve: str = "quadratic"
    branch: str = "auto"
    x0_prior: str | tuple[float, float] = field(default="standard", kw_only=True)
    max_noise_var: float | None = field(default=None, kw_only=True)
    time_unit: float | str | timedelta | None = field(default=None, kw_only=True)
    x_scaling: tuple[float, float] | None = field(default=None, kw_only=True)
    y_scaling: tuple[float, float] | None = field(default=None, kw_only=True)
    drift_shape: ArrayLike | None = field(default=None, kw_only=True)
    initial_mean: float = field(default=1.0, kw_only=True)
    initial_var: float = field(default=100.0, kw_only=True)
    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        require_choice("curve", self.curve, TERMS)
        require_choice("branch", self.branch, ["auto", *DIRECTIONS])
        checked: dict[str, Any] = {
            "initial_mean": _number("initial_mean", self.initial_mean, positive=False),
            "initial_var": _number("initial_var", self.initial_var),
        }
        if isinstance(self.x0_prior, str):
            require_choice("x0_prior", self.x0_prior, ["standard", "learnt"])
        else:
            checked["x0_prior"] = _centre_and_spread("x0_prior", self.x0_prior)
        if self.max_noise_var is not None:
            checked["max_noise_var"] = _number("max_noise_var", self.max_noise_var)
        if self.time_unit is not None:
            checked["time_unit"] = _duration(self.time_unit)
        for name in ("x_scaling", "y_scaling"):
            if getattr(self, name) is not None:
                checked[name] = _centre_and_spread(name, getattr(self, name))
        if self.drift_shape is not None:
            checked["drift_shape"] = _shape(self.drift_shape, TERMS[self.curve])
        if not isinstance(self.priors, Mapping):
            raise DataError('priors must be a dict, such as {"noise_var": pm.HalfNormal.dist(0.1)}.')
        learnt = ["x0_mean", "x0_sd"] if self.x0_prior == "learnt" else []
        for name in self.priors:
            require_choice("A name in priors", name, ["noise_var", "drift_var", "x0", *learnt])
        if "x0" in self.priors and self.x0_prior != "standard":
            raise DataError('x0_prior and priors["x0"] both set the prior of the unknowns. Give only one.')
        for name, value in (checked | {"priors": dict(self.priors)}).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        plain = Spec()
        changed = [f.name for f in fields(self) if getattr(self, f.name) != getattr(plain, f.name)]
        return f"Spec({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"
