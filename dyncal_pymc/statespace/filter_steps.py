"""The filters of many draws, moved on one step or one reading at a time.

An update needs this, since it judges each new reading against its forecast before it takes the reading in.
Every array may have a first axis of draws, or be shared by them all.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import borrowed, kernel
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem, bands, kernel_array, kernel_array_by_draw
from dyncal_pymc.statespace.transition import predict, workspace
from dyncal_pymc.statespace.ud_factors import observe


def pass_time(state: FilterState, systems: LinearSystem, t: int) -> None:
    """Move ``state`` from the step before ``t`` to step ``t``, ahead of its readings."""
    draws, size = state.mean.shape
    transition, drift_cov = bands(systems)
    _pass_time(
        state,
        kernel_array_by_draw(transition[..., t, :, :], transition.shape[-2:], draws),
        kernel_array_by_draw(systems.drift[..., t, :], (size,), draws),
        kernel_array_by_draw(drift_cov[..., t, :, :], drift_cov.shape[-2:], draws),
    )


def take_reading(state: FilterState, rows: FloatArray, miss: FloatArray, noise: FloatArray) -> None:
    """Condition ``state`` on one reading. Each draw has its design row, its forecast's error and its noise variance."""
    draws, size = state.mean.shape
    rows = kernel_array_by_draw(rows, (size,), draws)
    _take_reading(state, rows, kernel_array(miss, (draws,)), kernel_array(noise, (draws,)))


def forecast_moments(state: FilterState, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of ``row @ state`` for each of ``rows``, both shaped (draw, row)."""
    draws, size = state.mean.shape
    return _forecast_moments(
        kernel_array(state.mean, (draws, size)),
        kernel_array(state.factors, (draws, size, size)),
        kernel_array_by_draw(rows, (rows.shape[-2], size), draws),
    )


@kernel
def _pass_time(state: FilterState, transition: FloatArray, drift: FloatArray, drift_cov: FloatArray) -> None:
    work = workspace(drift.shape[1])
    for b in range(len(state.mean)):
        predict(
            borrowed(state.mean)[b],
            borrowed(state.factors)[b],
            borrowed(transition)[b % len(transition)],
            borrowed(drift)[b % len(drift)],
            borrowed(drift_cov)[b % len(drift_cov)],
            borrowed(work),
        )


@kernel
def _take_reading(state: FilterState, rows: FloatArray, miss: FloatArray, noise: FloatArray) -> None:
    gain = np.empty(rows.shape[1])
    for b in range(len(miss)):
        observe(borrowed(state.factors)[b], borrowed(rows)[b % len(rows)], noise[b], noise[b] == 0.0, gain)
        for j in range(len(gain)):
            state.mean[b, j] += gain[j] * miss[b]


@kernel
def _forecast_moments(means: FloatArray, factors: FloatArray, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    sets, count, size = rows.shape
    mean = np.zeros((len(means), count))
    variance = np.zeros((len(means), count))
    for b in range(len(means)):
        own = b % sets
        for k in range(count):
            for j in range(size):
                loading = rows[own, k, j]
                mean[b, k] += loading * means[b, j]
                for i in range(j):
                    loading += factors[b, j, i] * rows[own, k, i]
                variance[b, k] += factors[b, j, j] * loading * loading
    return mean, variance
