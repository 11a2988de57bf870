"""Simulated records whose truth is known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedData(Data):
    """``Data`` that knows its truth.

    Attributes:
        true_x0: The value of each row of ``unknowns``.
        true_coefficients: The curve at each run, constant first.
    """

    true_x0: NDArray[np.float64]
    true_coefficients: NDArray[np.float64]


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

    rng, truth = np.random.default_rng(seed), np.full(runs, x0, dtype=float)
    design = np.vander(x, len(start), increasing=True)
    steps = np.linalg.solve(np.linalg.qr(design, mode="r"), rng.standard_normal((len(start), runs))).T
    curves = start + np.sqrt(drift_var) * steps.cumsum(axis=0)
    Y = rng.normal(curves @ design.T, np.sqrt(noise_var))
    signal = np.polynomial.polynomial.polyval(truth, curves.T, tensor=False)
    y0 = rng.normal(signal[:, None], np.sqrt(noise_var), (runs, replicates))
    table = Data.from_arrays(x, Y, y0).table
    return SimulatedData(table, "simulated data", true_x0=truth[~np.isnan(truth)], true_coefficients=curves)
