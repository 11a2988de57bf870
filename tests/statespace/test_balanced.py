import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dyncal_pymc.statespace.kalman_filter import kalman_filter
from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries

from fixtures import dense
from fixtures.systems import drawn_moments, path_moments


def even_series(seed, levels, terms, steps, noise_sd=0.1):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(-1.5, 1.5, levels)) + np.linspace(-0.3, 0.3, levels)
    walk = WalkPrior.from_root(np.vander(x, terms, increasing=True), 1.0, 100.0)
    x, time = np.tile(x, steps), np.repeat(rng.uniform(0.2, 2, steps).cumsum(), levels)
    return WalkSeries(time, x, x - 0.2 * x**2 + rng.normal(0, noise_sd, len(x)), walk)


@given(st.integers(0, 2**31), st.integers(4, 6), st.integers(1, 4), st.integers(1, 7), st.booleans())
def test_the_papers_likelihood_and_its_slopes_are_the_dense_gaussians(seed, levels, terms, steps, is_ragged):
    series = even_series(seed, levels, terms, steps)
    series = series.take(slice(1, None)) if is_ragged else series
    point = np.array([0.08, 0.03])

    def expected(noise_var, drift_var):
        return dense.log_likelihood(*series.system(noise_var, drift_var))

    value, *found = series.log_likelihood(*point)
    slopes = [(expected(*point + step) - expected(*point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert is_ragged or series.balanced is not None
    assert_allclose(value, expected(*point), rtol=1e-10)
    assert_allclose(found, slopes, rtol=1e-5, atol=1e-4)


@given(st.integers(0, 2**31), st.integers(4, 6), st.integers(2, 4), st.integers(1, 7), st.booleans())
def test_the_shortcuts_paths_are_the_general_smoothers(seed, levels, terms, steps, smooth):
    series = even_series(seed, levels, terms, steps)

    def draw(draws, rng):
        return series.draw_states(np.full(draws, 0.02), np.full(draws, 0.005), smooth, rng)

    ours, theirs = drawn_moments(draw, steps * terms), path_moments(series.system(0.02, 0.005), smooth)
    # A filter's states at two steps are not one path.
    is_compared = np.kron(np.eye(steps) + smooth, np.ones((terms, terms))) > 0
    assert_allclose(ours[0], theirs[0], atol=1e-9)
    assert_allclose(ours[1][is_compared], theirs[1][is_compared], atol=1e-9)


@pytest.mark.parametrize("ratio", [1e-30, 1e-3, 1e6])
def test_the_shortcut_keeps_the_filters_digits_for_a_very_good_instrument(ratio):
    series = even_series(0, 5, 3, 300, noise_sd=1e-6)
    general = kalman_gradient(series.system(1e-12, 1e-12 * ratio))
    expected = np.array([general.log_likelihood, general.noise.sum(), (general.drift @ series.elapsed).sum()])
    units = np.array([1, 1e-12, 1e-12 * ratio])
    assert_allclose(series.log_likelihood(1e-12, 1e-12 * ratio) * units, expected * units, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("rows", [np.arange(1, 15), np.r_[0:5, 5, 5, 7:15], np.r_[0:4, 5:10, 10, 10:15]])
def test_a_missing_or_replicated_standard_takes_the_general_path(rows):
    series = even_series(0, 5, 3, 3)
    assert series.balanced is not None
    assert series.take(rows).balanced is None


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
    assert_allclose(kalman_filter(series.system(noise_var, drift_var)).log_likelihood, exact, rtol=1e-9)
    if not is_ragged:
        assert_allclose(series.log_likelihood(noise_var, drift_var)[0], exact, rtol=1e-9)
