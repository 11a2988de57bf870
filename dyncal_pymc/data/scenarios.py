"""``Scenario``: an instrument as the paper's simulation study describes it.

The paper leaves some things unsaid, such as the size of a shock, and its tables fit less drift than its text states.
Each such point is a field here, so that a study can show how much it matters.
"""

from dataclasses import dataclass, fields
from itertools import product
from typing import Any, Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.laboratory.scenario import LabScenario
from dyncal_pymc.data.simulation import SimulatedData, draw_curve_steps, simulate_readings
from dyncal_pymc.errors import DataError, require_choice, require_count
from dyncal_pymc.size_limits import require_memory

# The paper's sets of standards, by their number.
SCHEMES = {3: (20, 90, 100), 4: (20, 60, 90, 100), 5: (20, 40, 60, 90, 100)}
NOISE_VARS = (1e-5, 1e-4, 1e-3)
DRIFT_VARS = (5e-5, 1e-4, 1e-3)
# The share of the stated W that each kind of drift has.
DRIFTS = {"tabulated": 0.01, "printed": 1.0, "walk": 1.0}
# Where the two shocks begin, as shares of the record.
SHOCK_STARTS = (0.25, 0.52)
SHORT_SHOCK_STEPS = 20


def _floats_or_nan(value: object) -> FloatArray:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _checked_numbers(name: str, value: object) -> tuple[float, ...]:
    numbers = _floats_or_nan(value)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise DataError(f"A scenario's {name} must be a list of numbers.")
    return tuple(numbers.tolist())


def _checked_number(name: str, value: object) -> float:
    number = _floats_or_nan(value)
    if number.ndim != 0 or not np.isfinite(number):
        raise DataError(f"A scenario's {name} must be a number.")
    return float(number)


def _checked_variance(name: str, value: object) -> float:
    number = _floats_or_nan(value)
    if number.ndim != 0 or not np.isfinite(number) or number < 0:
        raise DataError(f"A scenario's {name} must be a number, 0 or more.")
    return float(number)


_NUMERIC_FIELDS = {
    "standards": _checked_numbers,
    "coefficients": _checked_numbers,
    "noise_var": _checked_variance,
    "drift_var": _checked_variance,
    "shock_size": _checked_number,
    "x0": _checked_number,
}


def _as_alternatives(name: str, value: object) -> list[Any]:
    """Return the values of a field to cross with the others. A flat list of standards or coefficients is one value."""
    if not isinstance(value, list):
        return [value]
    if name in ("standards", "coefficients") and np.ndim(value[0]) == 0:
        return [value]
    return value


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """An instrument to simulate, with one unknown at each calibration.

    Args:
        standards, coefficients: The values read in each run, and the mean curve, constant first.
        noise_var, drift_var: σE² and σW².
        drift: ``"printed"`` draws each run's curve independently about the mean with covariance σW² (X'X)⁻¹, as the
            paper says. ``"tabulated"`` does so with a hundredth of it, which its tables fit. ``"walk"`` takes
            such steps one after another, as the model assumes.
        shock_steps: The length of two shocks to the curvature, at 25% and 52% of the record. 0 for none.
        shock_size: A shock multiplies the curvature by 1 + this, keeping the vertex. One of over 20 steps spends
            its first half at 1 − this.
        noisy_y0: Whether the unknown's response has noise, as the standards' have.
        x0, runs: The unknown's value and the number of calibrations.

    >>> len(Scenario.paper())
    54
    """

    standards: tuple[float, ...] = SCHEMES[5]
    coefficients: tuple[float, ...] = (-0.0007, 0.01858, -0.000117)
    noise_var: float = 1e-4
    drift_var: float = 5e-5
    drift: str = "tabulated"
    shock_steps: int = 0
    shock_size: float = 0.5
    noisy_y0: bool = True
    x0: float = 40.0
    runs: int = 1000

    def __post_init__(self) -> None:
        require_choice("drift", self.drift, DRIFTS)
        require_count("runs", self.runs, 1)
        require_count("shock_steps", self.shock_steps, 0)
        for name, checked in _NUMERIC_FIELDS.items():
            object.__setattr__(self, name, checked(name, getattr(self, name)))
        if not 2 <= len(self.coefficients) <= len(set(self.standards)):
            raise DataError("A scenario needs two or more coefficients, and at least as many distinct standards.")
        if self.shock_steps and (len(self.coefficients) != 3 or not self.coefficients[2]):
            raise DataError("Shocks change a quadratic's curvature. Give three coefficients, or shock_steps=0.")

    @classmethod
    def paper(cls, **changes: Any) -> list[Self]:
        """Return the paper's 54 cells: three schemes of standards, nine pairs of variances, with and without shocks.

        Any field may be fixed, or given a list of values to cross with the rest.
        """
        grid: dict[str, list[Any]] = {
            "shock_steps": [0, SHORT_SHOCK_STEPS],
            "standards": list(SCHEMES.values()),
            "drift_var": list(DRIFT_VARS),
            "noise_var": list(NOISE_VARS),
        }
        for name, value in changes.items():
            require_choice("A scenario's field", name, [field.name for field in fields(cls)])
            grid[name] = _as_alternatives(name, value)
        return [cls(**dict(zip(grid, cell, strict=True))) for cell in product(*grid.values())]

    @staticmethod
    def realistic(**changes: Any) -> list[LabScenario]:
        """Simulated laboratories that follow none of this package's models.

        Any of ``design``, ``noise``, ``drift``, ``runs`` and ``checks`` may be fixed, or given a list of values to
        cross with the rest. Each record draws the others at random.

        >>> Scenario.realistic(design="decades", drift=["none", "ageing"])
        [LabScenario(design='decades', drift='none'), LabScenario(design='decades', drift='ageing')]
        """
        for name in changes:
            require_choice("A realistic scenario's field", name, [field.name for field in fields(LabScenario)])
        grid = {name: _as_alternatives(name, value) for name, value in changes.items()}
        return [LabScenario(**dict(zip(grid, cell, strict=True))) for cell in product(*grid.values())]

    @property
    def floor(self) -> float:
        """The error of one noisy reading on the known mean curve."""
        slope = np.polynomial.Polynomial(self.coefficients).deriv()(self.x0)
        return float(np.sqrt(self.noise_var) / abs(slope))

    def simulate(self, seed: int | np.random.Generator | None = None) -> SimulatedData:
        """Return one record."""
        require_memory(30 * self.runs * len(self.standards), f"A record of {self.runs:,} runs", "Ask for fewer.")
        rng = np.random.default_rng(seed)
        x = np.array(self.standards)
        drift_sd = np.sqrt(self.drift_var * DRIFTS[self.drift])
        departures = drift_sd * draw_curve_steps(x, len(self.coefficients), self.runs, rng)
        if self.drift == "walk":
            departures = departures.cumsum(axis=0)
        curves = self.coefficients + departures
        if self.shock_steps:
            curves = self._shocked(curves)

        noise_sd = np.sqrt(self.noise_var)
        y0_sd = noise_sd if self.noisy_y0 else 0.0
        truth = np.full(self.runs, self.x0)
        return simulate_readings(x, curves, truth, rng, noise_sd=noise_sd, y0_sd=y0_sd)

    def _shocked(self, curves: FloatArray) -> FloatArray:
        """Return the curves with both shocks added."""
        change = np.zeros(self.runs)
        for share in SHOCK_STARTS:
            start = max(round(share * self.runs) - 1, 0)
            change[start : start + self.shock_steps] = self.shock_size
            if self.shock_steps > SHORT_SHOCK_STEPS:
                change[start : start + self.shock_steps // 2] = -self.shock_size
        # These are the coefficients of curvature × (x − vertex)², so adding them leaves the vertex where it is.
        _, slope, curvature = curves.T
        about_vertex = np.column_stack([slope**2 / (4 * curvature), slope, curvature])
        return curves + change[:, None] * about_vertex

    def __repr__(self) -> str:
        shown = ["standards", "noise_var", "drift_var", "drift"]
        for field in fields(self):
            if field.name not in shown and getattr(self, field.name) != field.default:
                shown.append(field.name)
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"Scenario({arguments})"
