"""Simulated records whose truth is known."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dyncal_pymc.data.runs import Numbers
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

    true_x0: Numbers
    true_coefficients: Numbers

    @classmethod
    def of(cls, x: Numbers, Y: Numbers, y0: Numbers, truth: Numbers, curves: Numbers) -> Self:
        """From the paper's arrays."""
        table = Data.from_arrays(x, Y, y0).table
        return cls(table, "simulated data", true_x0=truth[~np.isnan(truth)], true_coefficients=curves)


def curve_steps(x: Numbers, terms: int, runs: int, rng: np.random.Generator) -> Numbers:
    """A draw from N(0, (X'X)⁻¹) for each run."""
    triangle = np.linalg.qr(np.vander(x, terms, increasing=True), mode="r")
    return np.linalg.solve(triangle, rng.standard_normal((terms, runs))).T


def read_curves(
    x: Numbers,
    curves: Numbers,
    truth: Numbers,
    noise_sd: float,
    y0_sd: float,
    replicates: int,
    rng: np.random.Generator,
) -> SimulatedData:
    """Read the standards and the unknown on each run's curve."""
    Y = rng.normal(curves @ np.vander(x, curves.shape[1], increasing=True).T, noise_sd)
    signal = np.polynomial.polynomial.polyval(truth, curves.T, tensor=False)
    return SimulatedData.of(x, Y, rng.normal(signal[:, None], y0_sd, (len(curves), replicates)), truth, curves)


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
    x, start = np.asarray(standards, dtype=float), np.asarray(coefficients, dtype=float)
    if runs < 1 or replicates < 1 or not (noise_var >= 0 and drift_var >= 0):
        raise DataError("simulate needs at least one run and one replicate, and variances that are not negative.")
    if len(np.unique(x)) < len(start):
        raise DataError(f"A curve with {len(start)} coefficients needs as many distinct standards. Give more.")
    if np.shape(x0) not in ((), (runs,)):
        raise DataError(f"x0 is shaped {np.shape(x0)}. Give one value, or one for each of the {runs} runs.")

    require_memory(30 * runs * (len(x) + replicates), f"A record of {runs:,} runs", "Ask for fewer.")
    rng, truth = np.random.default_rng(seed), np.full(runs, x0, dtype=float)
    curves = start + np.sqrt(drift_var) * curve_steps(x, len(start), runs, rng).cumsum(axis=0)
    return read_curves(x, curves, truth, np.sqrt(noise_var), np.sqrt(noise_var), replicates, rng)
