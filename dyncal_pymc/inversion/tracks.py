"""One sample followed over time, given the curve: a constant, or a walk whose step sd is HalfNormal(1).

About the current values each reading is linear in its unknown, which makes a track one more system for the
filter. Pooling leaves errors far too small for the curve's bend to show, once a sweep or two has found them.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import kernel
from dyncal_pymc.model.curves.roots import as_curve, branch, clip, slope, value
from dyncal_pymc.statespace.kalman_filter import filter_kernel
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem
from dyncal_pymc.statespace.simulation_smoother import draw_states_kernel

BRACKET, FIRST_STEPS = 8.0, 12


@kernel
def draw_track(
    curves: FloatArray,
    when: IntArray,
    time: FloatArray,
    y: FloatArray,
    variance: FloatArray,
    prior: tuple[float, float],
    side: tuple[int, float, float],
    rng: np.random.Generator,
    x: FloatArray,
    step_sd: FloatArray,
) -> None:
    """Replace ``x[b]`` by a new draw, and move ``step_sd[b]`` by a step of slice sampling.

    A step sd of zero stays so. One of NaN has yet to start, and takes up from the draw before.
    """
    count = len(time)
    design, level, drift = np.empty((count, 1)), np.empty(count), np.empty((1, count, 1))
    step, start, band, cov = (
        np.arange(count),
        np.full(1, prior[0]),
        np.empty((1, count, 0, 1)),
        np.empty((1, count, 0, 0)),
    )
    for b in range(len(curves)):
        for u in range(count):
            c = as_curve(curves[b, when[u]])
            design[u, 0] = slope(c, x[b, u])
            level[u] = y[b, u] - value(c, x[b, u]) + design[u, 0] * x[b, u]

        def log_density(log_sd: float, b: int) -> float:
            square = math.exp(2.0 * log_sd)
            drift[0, 0, 0] = prior[1] ** 2
            for u in range(1, count):
                drift[0, u, 0] = square * (time[u] - time[u - 1])
            system = LinearSystem(level, design, step, variance[b], drift[0], start, band[0], cov[0])
            return filter_kernel(system, start, np.empty((0, 0)), np.bool_(False)).log_likelihood + log_sd - square / 2

        moves = 0 if step_sd[b] == 0.0 else FIRST_STEPS if b == 0 and math.isnan(step_sd[b]) else 1
        log_sd = np.log(step_sd[b]) if not math.isnan(step_sd[b]) else math.log(step_sd[b - 1]) if b else -3.0
        height = log_density(log_sd, b)
        for _ in range(moves):
            floor, low = height - rng.standard_exponential(), log_sd - BRACKET * rng.random()
            high = low + BRACKET
            for _ in range(100):
                trial = low + (high - low) * rng.random()
                height = log_density(trial, b)
                if height > floor:
                    log_sd = trial
                    break
                low, high = (trial, high) if trial < log_sd else (low, trial)
        # The last density worked out was that of the step sd now held, so ``drift`` is ready.
        step_sd[b], path = math.exp(log_sd), np.empty((1, count, 1))
        for u in range(count):
            path[0, u, 0] = rng.standard_normal()
        ends = FilterState(np.full((1, 1), prior[0]), np.zeros((1, 1, 1)))
        systems = LinearSystem(
            level.reshape((1, count)), design.reshape((1, count, 1)), step, variance[b : b + 1], drift, start, band, cov
        )
        draw_states_kernel(systems, ends, np.bool_(True), path)
        for u in range(count):
            left, right = branch(as_curve(curves[b, when[u]]), side[0], side[1], side[2])
            x[b, u] = clip(path[0, u, 0], left, right)
