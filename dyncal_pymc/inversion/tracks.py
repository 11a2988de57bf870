"""One sample followed over time, given the curve: a constant, or a walk whose step sd is HalfNormal(1).

About the current values each reading is linear in its unknown, which makes a track one more system for the
filter. Pooling leaves errors far too small for the curve's bend to show, once a sweep or two has found them.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel
from dyncal_pymc.model.curves.roots import Side, as_curve, branch, clip, slope, value
from dyncal_pymc.statespace.kalman_filter import filter_kernel
from dyncal_pymc.statespace.linear_system import LinearSystem, kernel_system
from dyncal_pymc.statespace.simulation_smoother import draw_path

# Slice sampling of the log of the step sd: the bracket's width, and how the first draw is started.
BRACKET = 8.0
FIRST_LOG_SD = -3.0
FIRST_MOVES = 12


@inner
def _set_step_sd(track: LinearSystem, time: FloatArray, log_sd: float) -> None:
    step_var = math.exp(2.0 * log_sd)
    for u in range(1, len(time)):
        track.drift[0, u] = step_var * (time[u] - time[u - 1])


@inner
def _before_first(track: LinearSystem) -> FloatArray:
    """Return a ``FilterState`` of the track's one state."""
    moments = np.zeros((3, track.design.shape[1]))
    moments[1, 0] = track.start[0]
    return moments


@inner
def _log_posterior(track: LinearSystem, time: FloatArray, log_sd: float) -> float:
    """Of the log of the step sd, with the track's values integrated out."""
    _set_step_sd(track, time, log_sd)
    # A literal False would compile the filter a second time.
    filtered = filter_kernel(track, _before_first(track), np.bool_(False))
    return filtered.log_likelihood + log_sd - math.exp(2.0 * log_sd) / 2


@inner
def _slice_sample(track: LinearSystem, time: FloatArray, log_sd: float, moves: int, rng: np.random.Generator) -> float:
    """Return the log of the step sd after so many moves."""
    height = _log_posterior(track, time, log_sd)
    for _ in range(moves):
        floor = height - rng.standard_exponential()
        low = log_sd - BRACKET * rng.random()
        high = low + BRACKET
        for _ in range(100):
            trial = low + (high - low) * rng.random()
            height = _log_posterior(track, time, trial)
            if height > floor:
                log_sd = trial
                break
            if trial < log_sd:
                low = trial
            else:
                high = trial
    return log_sd


def empty_track(count: int, prior: tuple[float, float]) -> LinearSystem:
    """Return room for a walk of one state with this prior mean and sd, which is read at each of so many steps."""
    mean, sd = prior
    vague = np.zeros((1, count))
    vague[0, 0] = sd**2
    return kernel_system(LinearSystem(0.0, 0.0, np.arange(count), 0.0, np.zeros((1, count)), np.array([mean]), vague))


@kernel
def draw_track(
    curves: FloatArray,
    when: IntArray,
    time: FloatArray,
    y: FloatArray,
    variance: FloatArray,
    track: LinearSystem,
    side: Side,
    rng: np.random.Generator,
    x: FloatArray,
    step_sd: FloatArray,
) -> None:
    """Replace ``x[b]`` by a new draw, and move ``step_sd[b]`` by a step of slice sampling.

    A step sd of zero stays so. One of NaN has yet to start, and takes up from the draw before.
    """
    count = len(time)
    path = np.empty((count, 1))
    errors = np.empty(count)
    for b in range(len(curves)):
        for u in range(count):
            curve = as_curve(curves[b, when[u]])
            tangent = slope(curve, x[b, u])
            track.design[u, 0] = tangent
            track.y[u] = y[b, u] - value(curve, x[b, u]) + tangent * x[b, u]
            track.noise[u] = variance[b, u]

        moves = 1
        if not math.isnan(step_sd[b]):
            log_sd = np.log(step_sd[b])
        elif b > 0:
            log_sd = math.log(step_sd[b - 1])
        else:
            log_sd = FIRST_LOG_SD
            moves = FIRST_MOVES
        if step_sd[b] != 0.0:
            log_sd = _slice_sample(track, time, log_sd, moves, rng)
        step_sd[b] = math.exp(log_sd)
        _set_step_sd(track, time, log_sd)

        for u in range(count):
            path[u, 0] = rng.standard_normal()
            errors[u] = rng.standard_normal()
        draw_path(track, _before_first(track), np.bool_(True), np.zeros((1, track.design.shape[1])), path, errors)
        for u in range(count):
            left, right = branch(as_curve(curves[b, when[u]]), side)
            x[b, u] = clip(path[u, 0], left, right)
