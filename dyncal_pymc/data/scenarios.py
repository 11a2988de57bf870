"""``Scenario``: the paper's simulation, with each of its silences made a choice."""

from dataclasses import dataclass, fields
from itertools import product
from typing import Any, Self

import numpy as np

from dyncal_pymc.data.simulation import SimulatedData, curve_steps, read_curves
from dyncal_pymc.errors import DataError, require_choice, require_count
from dyncal_pymc.size_limits import require_memory

SCHEMES = {3: (20, 90, 100), 4: (20, 60, 90, 100), 5: (20, 40, 60, 90, 100)}
NOISE_VARS, DRIFT_VARS = (1e-5, 1e-4, 1e-3), (5e-5, 1e-4, 1e-3)
# The share of the stated W that each kind of drift has.
DRIFTS = {"tabulated": 0.01, "printed": 1.0, "walk": 1.0}
SHOCK_STARTS = (0.25, 0.52)


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """An instrument to simulate, with one unknown at each calibration.

    Attributes:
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
        for name, kind in ((field.name, field.type) for field in fields(self) if field.type not in (str, int, bool)):
            try:
                values = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            if (
                not np.isfinite(values).all()
                or values.ndim != (kind is not float)
                or (name.endswith("var") and values < 0)
            ):
                wanted = "a list of numbers" if kind is not float else "a number" + name.endswith("var") * ", 0 or more"
                raise DataError(f"A scenario's {name} must be {wanted}.")
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))
        if not 2 <= len(self.coefficients) <= len(set(self.standards)):
            raise DataError("A scenario needs two or more coefficients, and at least as many distinct standards.")
        if self.shock_steps and (len(self.coefficients) != 3 or not self.coefficients[2]):
            raise DataError("Shocks change a quadratic's curvature. Give three coefficients, or shock_steps=0.")

    @classmethod
    def paper(cls, **changes: Any) -> list[Self]:
        """The paper's 54 cells: three schemes of standards, nine pairs of variances, without shocks and with them.

        Any field may be fixed, or given a list of values to cross with the rest.
        """
        grid: dict[str, Any] = {"shock_steps": [0, 20], "standards": list(SCHEMES.values())}
        grid |= {"drift_var": list(DRIFT_VARS), "noise_var": list(NOISE_VARS)}
        for name, value in changes.items():
            require_choice("A scenario's field", name, [field.name for field in fields(cls)])
            single = not isinstance(value, list) or (name in ("standards", "coefficients") and np.ndim(value[0]) == 0)
            grid[name] = [value] if single else value
        return [cls(**dict(zip(grid, cell, strict=True))) for cell in product(*grid.values())]

    @property
    def floor(self) -> float:
        """The error of one noisy reading on the known mean curve."""
        return float(np.sqrt(self.noise_var) / abs(np.polynomial.Polynomial(self.coefficients).deriv()(self.x0)))

    def simulate(self, seed: int | np.random.Generator | None = None) -> SimulatedData:
        """One record."""
        require_memory(30 * self.runs * len(self.standards), f"A record of {self.runs:,} runs", "Ask for fewer.")
        rng, x = np.random.default_rng(seed), np.array(self.standards)
        steps = np.sqrt(self.drift_var * DRIFTS[self.drift]) * curve_steps(x, len(self.coefficients), self.runs, rng)
        curves = self.coefficients + (steps.cumsum(axis=0) if self.drift == "walk" else steps)
        if self.shock_steps:
            change, half = np.zeros(self.runs), self.shock_steps // 2 if self.shock_steps > 20 else 0
            for start in (max(round(share * self.runs) - 1, 0) for share in SHOCK_STARTS):
                change[start : start + self.shock_steps] = self.shock_size
                change[start : start + half] = -self.shock_size
            _, slope, curvature = curves.T
            curves = curves + change[:, None] * np.column_stack([slope**2 / (4 * curvature), slope, curvature])
        noise = np.sqrt(self.noise_var)
        return read_curves(x, curves, np.full(self.runs, self.x0), noise, noise * self.noisy_y0, 1, rng)

    def __repr__(self) -> str:
        shown = ["standards", "noise_var", "drift_var", "drift"]
        shown += [f.name for f in fields(self) if f.name not in shown and getattr(self, f.name) != f.default]
        return f"Scenario({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
