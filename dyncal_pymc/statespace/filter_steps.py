"""The filters of many draws, moved on through a record, a step or one reading.

An update needs this, since it judges each new reading against its forecast before it takes the reading in.
Every array may have a first axis of draws, or be shared by them all.
"""

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.statespace.kalman_filter import filter_kernel
from dyncal_pymc.statespace.linear_system import BY_STEP, FilterState, LinearSystem, kernel_systems, system_of_draw


def log_likelihoods(systems: LinearSystem, draws: int) -> FloatArray:
    """Return that of each draw's system."""
    return _run(FilterState.at(systems.start, draws), systems)


def take_record(state: FilterState, systems: LinearSystem) -> None:
    """Move ``state`` through the steps up to the last reading."""
    if len(systems.step):
        _run(state, _steps_of(systems, slice(systems.step[-1] + 1)))


def pass_time(state: FilterState, systems: LinearSystem, t: int) -> None:
    """Move ``state`` from the step before ``t`` to step ``t``, ahead of its readings."""
    unread = systems._replace(y=0.0, design=0.0, step=np.empty(0), noise=0.0)
    _run(state, _steps_of(unread, slice(t, t + 1)))


def take_reading(state: FilterState, rows: FloatArray, y: float, noise: FloatArray) -> None:
    """Condition ``state`` on one reading. Each draw has its design row and its noise variance."""
    at_rest = np.zeros((state.size, 1))
    _run(state, LinearSystem(y, rows[..., None, :], np.zeros(1), noise[..., None], at_rest, np.zeros(state.size)))


def forecast_moments(state: FilterState, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and variance of ``row @ state`` for each of ``rows``, both shaped (draw, row)."""
    columns = np.swapaxes(rows, -1, -2)
    mean = (state.mean[:, None] @ columns)[:, 0]
    variance = ((state.covariance @ columns) * columns).sum(axis=1)
    if state.vague_rows.any():
        variance += ((state.vague_rows @ columns) ** 2).sum(axis=1)
    return mean, np.maximum(variance, 0)


def _steps_of(systems: LinearSystem, steps: slice) -> LinearSystem:
    by_step = {name: getattr(systems, name) for name in BY_STEP}
    return systems._replace(**{name: values[..., steps] for name, values in by_step.items() if values is not None})


def _run(state: FilterState, systems: LinearSystem) -> FloatArray:
    return _filter_each(kernel_systems(systems, len(state.moments)), state.moments)


@kernel
def _filter_each(systems: LinearSystem, moments: FloatArray) -> FloatArray:
    values = np.empty(len(moments))
    for b in range(len(moments)):
        # A literal False would compile the filter a second time.
        values[b] = filter_kernel(system_of_draw(systems, b), moments[b], np.bool_(False)).log_likelihood
    return values
