import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries

from fixtures.systems import moments, path_moments


def even_series(seed, levels, terms, steps, noise_sd=0.1):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(-1.5, 1.5, levels)) + np.linspace(-0.3, 0.3, levels)
    walk = WalkPrior.from_root(np.vander(x, terms, increasing=True), 1.0, 100.0)
    x, time = np.tile(x, steps), np.repeat(rng.uniform(0.2, 2, steps).cumsum(), levels)
    return WalkSeries(time, x, x - 0.2 * x**2 + rng.normal(0, noise_sd, len(x)), walk)


def fast(series, noise_var, drift_var):
    parts = series.parts
    found = balanced.level_gradient(parts.levels, noise_var / parts.weights, series.drift(drift_var), series.walk.start)
    return found, found.log_likelihood + balanced.remainder(parts.rest, noise_var)


@given(st.integers(0, 2**31), st.integers(4, 6), st.integers(2, 4), st.integers(1, 7), st.booleans())
def test_fast_path_equals_the_general_one(seed, levels, terms, steps, smooth):
    series = even_series(seed, levels, terms, steps)
    (found, value), general = fast(series, 0.02, 0.005), kalman_gradient(series.system(0.02, 0.005))
    assert_allclose(value, general.log_likelihood, rtol=1e-10)
    assert_allclose(found.drift, general.drift, rtol=1e-6, atol=1e-8)
    assert_allclose(found.start, general.start, rtol=1e-6, atol=1e-8)

    def draw(normals):
        return series.draw_states(np.full(len(normals), 0.02), np.full(len(normals), 0.005), smooth, normals)

    record = series.system(0.02, 0.005)
    for ours, theirs in zip(moments(draw, (steps, terms)), path_moments(record, smooth), strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("rows", [np.arange(1, 15), np.r_[0:5, 5, 5, 7:15], np.r_[0:4, 5:10, 10, 10:15]])
def test_a_missing_or_replicated_standard_takes_the_general_path(rows):
    series = even_series(0, 5, 3, 3)
    assert series.parts is not None
    assert series.take(rows).parts is None


@pytest.mark.parametrize("is_ragged", [False, True])
def test_log_likelihood_keeps_its_digits_when_noise_is_a_millionth_of_the_span(is_ragged):
    noise_var, drift_var = 3e-6**2, 1e-6**2
    series = even_series(3, 5, 3, 8, noise_sd=3e-6)
    series = series.take(np.arange(40) % 7 > 0) if is_ragged else series
    with mpmath.workdps(60):
        design, spread = mpmath.matrix(series.design.tolist()), mpmath.diag(series.walk.start_var.tolist())
        total, shared = design * spread * design.T, design * design.T
        clock = series.time - series.time[0] + 1
        for i, j in np.ndindex(len(clock), len(clock)):
            total[i, j] += shared[i, j] * drift_var * min(clock[i], clock[j]) + mpmath.mpf(noise_var) * (i == j)
        miss = mpmath.matrix(series.y.tolist()) - design * mpmath.matrix(series.walk.start.tolist())
        square = (miss.T * mpmath.lu_solve(total, miss))[0]
        exact = float(-(len(clock) * mpmath.log(2 * mpmath.pi) + mpmath.log(mpmath.det(total)) + square) / 2)
    assert_allclose(series.filter(noise_var, drift_var).log_likelihood, exact, rtol=1e-9)
    if not is_ragged:
        assert_allclose(fast(series, noise_var, drift_var)[1], exact, rtol=1e-9)
