"""Simulated records whose truth is known.

``simulate`` draws from the paper's model. With X the design matrix of the standards and β the curve's coefficients,

    β[t] = β[t − 1] + w[t],    w[t] ~ N(0, σW² (X'X)⁻¹)
    y[t] = X β[t] + e[t],      e[t] ~ N(0, σE² I)

and each run's unknown is read on that run's curve with the same noise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.size_limits import require_memory


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedData(Data):
    """``Data`` that knows its truth.

    Attributes:
        true_x0: The value of each row of ``unknowns``.
        true_coefficients: The curve at each run, constant first.
    """

    true_x0: FloatArray
    true_coefficients: FloatArray

    @classmethod
    def of(cls, x: FloatArray, Y: FloatArray, y0: FloatArray, truth: FloatArray, curves: FloatArray) -> Self:
        """From the paper's arrays. ``truth`` is NaN at a run that has no unknown."""
        table = Data.from_arrays(x, Y, y0).table
        return cls(table, "simulated data", true_x0=truth[~np.isnan(truth)], true_coefficients=curves)


def draw_curve_steps(x: FloatArray, terms: int, runs: int, rng: np.random.Generator) -> FloatArray:
    """Return a draw from N(0, (X'X)⁻¹) for each run, shaped (runs, terms)."""
    design = np.vander(x, terms, increasing=True)
    # With X = QR, R⁻¹z has this covariance, and the badly conditioned X'X is never formed.
    triangle = np.linalg.qr(design, mode="r")
    return np.linalg.solve(triangle, rng.standard_normal((terms, runs))).T


def simulate_readings(
    x: FloatArray,
    curves: FloatArray,
    truth: FloatArray,
    rng: np.random.Generator,
    *,
    noise_sd: float,
    y0_sd: float,
    replicates: int = 1,
) -> SimulatedData:
    """Read the standards ``x``, and an unknown whose value is ``truth``, on each run's curve."""
    runs, terms = curves.shape
    design = np.vander(x, terms, increasing=True)
    Y = rng.normal(curves @ design.T, noise_sd)
    signal = np.polynomial.polynomial.polyval(truth, curves.T, tensor=False)
    y0 = rng.normal(signal[:, None], y0_sd, (runs, replicates))
    return SimulatedData.of(x, Y, y0, truth, curves)


def simulate(
    runs: int = 100,
    *,
    standards: ArrayLike = (0, 25, 50, 75, 100),
    coefficients: ArrayLike = (0.05, 0.012, -0.00003),
    noise_var: float = 1e-4,
    drift_var: float = 2e-5,
    x0: ArrayLike = 40.0,
    replicates: int = 1,
    seed: int | np.random.Generator | None = None,
) -> SimulatedData:
    """Simulate the paper's model: a polynomial curve whose coefficients take a random walk.

    Args:
        runs: The number of calibrations, at times 1, 2, ….
        standards: The values read in each.
        coefficients: The curve before the first step, constant first.
        noise_var: The variance of a reading.
        drift_var: σW², so that a step has covariance σW² (X'X)⁻¹.
        x0: The unknown read at each calibration: one value or one for each, NaN where there is none.
        replicates: The number of readings of each unknown.
        seed: Makes the record repeatable.

    >>> simulate(50, seed=1)
    simulated data: 250 readings of standards at 0, 25, 50, 75, 100; 50 unknowns.
    50 runs of 5 readings, told apart by equal times.
    """
    x = np.asarray(standards, dtype=float)
    start = np.asarray(coefficients, dtype=float)
    if runs < 1 or replicates < 1 or not (noise_var >= 0 and drift_var >= 0):
        raise DataError("simulate needs at least one run and one replicate, and variances that are not negative.")
    if len(np.unique(x)) < len(start):
        raise DataError(f"A curve with {len(start)} coefficients needs as many distinct standards. Give more.")
    if np.shape(x0) not in ((), (runs,)):
        raise DataError(f"x0 is shaped {np.shape(x0)}. Give one value, or one for each of the {runs} runs.")

    require_memory(30 * runs * (len(x) + replicates), f"A record of {runs:,} runs", "Ask for fewer.")
    rng = np.random.default_rng(seed)
    truth = np.full(runs, x0, dtype=float)
    walk = draw_curve_steps(x, len(start), runs, rng).cumsum(axis=0)
    curves = start + np.sqrt(drift_var) * walk
    noise_sd = np.sqrt(noise_var)
    return simulate_readings(x, curves, truth, rng, noise_sd=noise_sd, y0_sd=noise_sd, replicates=replicates)
