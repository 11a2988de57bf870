"""Draws of the states' path: at the steps given the readings, and then at any times around them.

The method is Durbin and Koopman's (section 4.9). A path and its readings are simulated from the prior. The path is then
moved by the smoother's estimate from the real readings less the simulated ones. At each step that estimate is a + P r,
for the filtered mean a and covariance P, and the vector r of ``kalman_gradient``.

The kernels take standard normals and overwrite them with draws. So each is a plain linear map, which the tests compare
with dense algebra exactly.
"""

import math

import numpy as np

from dyncal_pymc.arrays import FloatArray, IntArray
from dyncal_pymc.backend.numba_kernels import inner, kernel
from dyncal_pymc.statespace.kalman_filter import filter_kernel
from dyncal_pymc.statespace.linear_system import FilterState, LinearSystem, kernel_systems, padded, system_of_draw
from dyncal_pymc.statespace.rows import add_row, clear_columns, dot, move_columns

# What is left of a variance is only rounding if it is below this share of the whole.
ROUNDING = 1e-12


def draw_states(
    systems: LinearSystem, draws: int, smooth: bool, rng: np.random.Generator, origin: FilterState | None = None
) -> FloatArray:
    """Return a path for each draw's system, shaped (draw, step, state).

    The filters begin at ``origin``, if that is given. Without ``smooth``, each step is given the readings up to it.
    """
    size, steps = systems.drift.shape[-2:]
    paths = rng.standard_normal((draws, steps, size))
    errors = rng.standard_normal((draws, len(systems.step)))
    if origin is None:
        origin = FilterState.at(systems.start, 1)
        first = np.zeros((draws, size))
    else:
        first = _deviations(origin, rng)
    # The kernel takes the simulated readings off these.
    y = np.array(np.broadcast_to(systems.y, errors.shape))
    _draw_each(kernel_systems(systems._replace(y=y), draws), origin.moments, smooth, padded(first), paths, errors)
    return paths


def draw_prior_states(systems: LinearSystem, draws: int, rng: np.random.Generator) -> FloatArray:
    """Return a path that has seen no readings for each draw's system, shaped (draw, step, state)."""
    size, steps = systems.drift.shape[-2:]
    paths = rng.standard_normal((draws, steps, size))
    _simulate_each(kernel_systems(systems, draws), padded(np.tile(systems.start, (draws, 1))), paths)
    return paths


def _deviations(origin: FilterState, rng: np.random.Generator) -> FloatArray:
    """Return a draw of each filter's state less its mean. Its covariance is taken as the Q of a single step."""
    draws, size = origin.mean.shape
    rows, columns = np.triu_indices(size, 1)
    one_step = LinearSystem(
        y=0.0,
        design=0.0,
        step=np.empty(0),
        noise=0.0,
        drift=np.diagonal(origin.covariance, axis1=1, axis2=2)[..., None],
        start=np.zeros(size),
        drift_cov=origin.covariance[:, rows, columns, None],
        drift_cov_at=np.column_stack([rows, columns]),
    )
    of_vague_rows = np.einsum("bk,bkj->bj", rng.standard_normal((draws, size)), origin.vague_rows)
    return draw_prior_states(one_step, draws, rng)[:, 0] + of_vague_rows


@kernel
def simulate(system: LinearSystem, state: FloatArray, path: FloatArray) -> None:
    """Turn the standard normals in ``path`` into a path from the prior, which starts at the padded row ``state[0]``."""
    size, steps = system.drift.shape
    columns = np.empty((len(system.transition_at), 1))
    # Cholesky's factor of Q below its diagonal, and the squares of that diagonal.
    root = np.zeros((size, state.shape[1]))
    left = np.empty(size)
    for t in range(steps):
        clear_columns(state, 1, min(system.fresh[t], size))
        move_columns(state, 1, system.transition, t, system.transition_at, 0, columns)

        for j in range(size):
            left[j] = system.drift[j, t] + system.vague[j, t]
        for e in range(len(system.drift_cov_at)):
            j = system.drift_cov_at[e, 0]
            k = system.drift_cov_at[e, 1]
            shared = system.drift_cov[e, t]
            for earlier in range(j):
                shared -= root[j, earlier] * root[k, earlier]
            root[k, j] = shared / math.sqrt(left[j]) if left[j] > ROUNDING * system.drift[j, t] else 0.0
            left[k] -= root[k, j] * root[k, j]
            state[0, k] += root[k, j] * path[t, j]

        for j in range(size):
            state[0, j] += math.sqrt(max(left[j], 0.0)) * path[t, j]
            path[t, j] = state[0, j]


@kernel
def draw_path(
    system: LinearSystem,
    moments: FloatArray,
    smooth: bool | np.bool_,
    first: FloatArray,
    path: FloatArray,
    errors: FloatArray,
) -> None:
    """Turn the standard normals in ``path`` and ``errors`` into one draw of ``draw_states``, in ``path``.

    The filter begins at ``moments``, and the simulation at ``first``. It uses those up, and the system's ``y``.
    """
    size, steps = system.drift.shape
    simulate(system, first, path)
    for i in range(len(system.y)):
        simulated = math.sqrt(system.noise[i]) * errors[i]
        for j in range(size):
            simulated += system.design[i, j] * path[system.step[i], j]
        system.y[i] -= simulated
    # A literal True would compile the filter a second time.
    filtered = filter_kernel(system, moments, np.bool_(True))

    r = np.zeros(first.shape)
    columns = np.empty((len(system.transition_at), 1))
    i = len(system.y) - 1
    for t in range(steps - 1, -1, -1):
        row = t * (size + 1)
        for j in range(size):
            path[t, j] += filtered.moments[row + size, j] + dot(filtered.moments, row + j, r, 0)
        while smooth and i >= 0 and system.step[i] == t:
            u = filtered.error[i] / filtered.variance[i] - dot(filtered.gain, i, r, 0)
            add_row(r, 0, u, system.design, i)
            i -= 1
        move_columns(r, 1, system.transition, t, system.transition_at, 1, columns)
        clear_columns(r, 1, min(system.fresh[t], size))


@kernel
def _simulate_each(systems: LinearSystem, first: FloatArray, paths: FloatArray) -> None:
    for b in range(len(paths)):
        simulate(system_of_draw(systems, b), first[b : b + 1], paths[b])


@kernel
def _draw_each(
    systems: LinearSystem, origins: FloatArray, smooth: bool, first: FloatArray, paths: FloatArray, errors: FloatArray
) -> None:
    for b in range(len(paths)):
        moments = origins[b % len(origins)].copy()
        draw_path(system_of_draw(systems, b), moments, smooth, first[b : b + 1], paths[b], errors[b])


@inner
def _plan_bridges(
    known: FloatArray, wanted: FloatArray, early: int, smooth: bool
) -> tuple[IntArray, FloatArray, FloatArray]:
    """For each wanted time past the ``early`` ones: the known time before it, how far it is drawn toward the next
    known value, and the sd of its own move at a rate of one.
    """
    before = np.empty(len(wanted), dtype=np.int64)
    share = np.empty(len(wanted))
    root = np.empty(len(wanted))
    t = -1
    time = 0.0
    for u in range(early, len(wanted)):
        while t + 1 < len(known) and known[t + 1] <= wanted[u]:
            t += 1
            time = known[t]
        bridged = smooth and t + 1 < len(known)
        before[u] = t
        share[u] = (wanted[u] - time) / (known[t + 1] - time) if bridged else 0.0
        root[u] = math.sqrt((wanted[u] - time) * (1.0 - share[u]))
        time = wanted[u]
    return before, share, root


@kernel
def fill_in(
    paths: FloatArray,
    known: FloatArray,
    wanted: FloatArray,
    rate: FloatArray,
    smooth: bool,
    filled: FloatArray,
) -> None:
    """Extend the ``paths`` of states that walk from the ``known`` times to the ``wanted`` ones, both ascending.

    Between two known times the path is a Brownian bridge, and outside them a free walk, with variance ``rate``
    per unit of time: one row, or one for each stretch before, between and after the known times.
    Without ``smooth`` it always walks on from the known time before.
    """
    early = 0
    while early < len(wanted) and wanted[early] < known[0]:
        early += 1
    before, share, root = _plan_bridges(known, wanted, early, smooth)

    for b in range(len(paths)):
        for j in range(paths.shape[2]):
            # Backward from the first known time.
            value = paths[b, 0, j]
            time = known[0]
            for u in range(early - 1, -1, -1):
                value += math.sqrt(rate[b, 0, j] * (time - wanted[u])) * filled[b, u, j]
                filled[b, u, j] = value
                time = wanted[u]
            # Forward through each stretch.
            t = -1
            sd = 0.0
            following = 0.0
            for u in range(early, len(wanted)):
                if before[u] != t:
                    t = before[u]
                    value = paths[b, t, j]
                    following = paths[b, min(t + 1, len(known) - 1), j]
                    stretch = t + 1 if t + 1 < rate.shape[1] else 0
                    sd = math.sqrt(rate[b, stretch, j])
                value = (1.0 - share[u]) * value + (share[u] * following + sd * root[u] * filled[b, u, j])
                filled[b, u, j] = value
