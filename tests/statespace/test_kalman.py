import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dyncal_pymc.statespace import balanced
from dyncal_pymc.statespace import kalman_filter as kalman
from dyncal_pymc.statespace import simulation_smoother as paths
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries

from fixtures import dense

records = st.builds(
    dense.random_record, st.integers(0, 2**31), st.integers(1, 4), st.integers(1, 6), st.integers(1, 14)
)


def gradient(record):
    return kalman.backward(kalman.forward(*record), record[1], record[2], record[6], True)


def moments(draw, shape):
    """Mean and covariance of a linear map of standard normals."""
    size = np.prod(shape)
    images = draw(np.vstack([np.zeros(size), np.eye(size)]).reshape(size + 1, *shape)).reshape(size + 1, -1)
    return images[0], (images[1:] - images[0]).T @ (images[1:] - images[0])


def draw_states(record, smooth):
    y, design, step, noise, drift, start, fresh = record

    def draw(normals):
        noises, drifts = np.tile(noise, (len(normals), 1)), np.tile(drift, (len(normals), 1, 1))
        ends = kalman.FilterState.at(start, len(normals))
        paths.draw_states(y, design[None], step, noises, drifts, fresh, ends, smooth, normals)
        return normals

    return moments(draw, drift.shape)


@given(records)
def test_log_likelihood_matches_dense_gaussian_on_ragged_records(record):
    assert_allclose(kalman.forward(*record).log_likelihood, dense.log_likelihood(*record), rtol=1e-10)


@given(records)
def test_smoothed_paths_have_the_dense_gaussians_mean_and_covariance(record):
    for ours, theirs in zip(draw_states(record, True), dense.smoothed(*record), strict=True):
        assert_allclose(ours, theirs, atol=1e-10)


@given(records)
def test_filtered_states_know_only_the_readings_so_far(record):
    mean, covariance = draw_states(record, False)
    steps, size = record[4].shape
    for t in range(record[2][0], steps):
        seen, here = record[2] <= t, slice(t * size, (t + 1) * size)
        expected = dense.smoothed(*(part[seen] for part in record[:4]), *record[4:])
        assert_allclose(mean[here], expected[0][here], atol=1e-10)
        assert_allclose(covariance[here, here], expected[1][here, here], atol=1e-10)


@given(records, st.sampled_from([("y", 0), ("design", 1), ("noise", 3), ("drift", 4), ("start", 5)]))
def test_gradients_match_finite_differences_of_the_dense_gaussian(record, which):
    name, place = which
    direction = np.random.default_rng(0).normal(size=record[place].shape) * 1e-5
    up, down = (
        dense.log_likelihood(*record[:place], record[place] + d, *record[place + 1 :]) for d in (direction, -direction)
    )
    assert_allclose((getattr(gradient(record), name) * direction).sum(), (up - down) / 2, rtol=1e-5, atol=1e-12)


def test_readings_out_of_order_are_refused():
    y, design, step, *rest = dense.random_record(1, 2, 4, 10)
    with pytest.raises(ValueError, match="in order"):
        kalman.forward(y, design, step[::-1].copy(), *rest)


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
    (found, value), general = fast(series, 0.02, 0.005), series.system(0.02, 0.005).gradient()
    assert_allclose(value, general.log_likelihood, rtol=1e-10)
    assert_allclose(found.drift, general.drift, rtol=1e-6, atol=1e-8)
    assert_allclose(found.start, general.start, rtol=1e-6, atol=1e-8)

    def draw(normals):
        return series.draw_states(np.full(len(normals), 0.02), np.full(len(normals), 0.005), smooth, normals)

    record = series.system(0.02, 0.005)
    for ours, theirs in zip(moments(draw, (steps, terms)), draw_states(record, smooth), strict=True):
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


def test_paths_between_and_beyond_the_standards_are_those_of_a_random_walk():
    known, wanted = np.array([0.0, 2.0, 3.0]), np.array([-2.0, -0.5, 0.0, 0.5, 1.5, 2.0, 2.2, 4.0, 6.0])
    values = np.array([1.0, -1.0, 4.0])

    def draw(normals):
        given_path = np.tile(values[:, None], (len(normals), 1, 1))
        paths.fill_in(given_path, known, wanted, np.full((len(normals), 1, 1), 0.7), True, normals)
        return normals

    def walk(a, b):
        return 0.7 * np.minimum.outer(a, b) + 1e7

    gain = np.linalg.solve(walk(known, known), walk(known, wanted)).T
    mean, covariance = moments(draw, (len(wanted), 1))
    assert_allclose(mean, gain @ values, atol=1e-5)
    assert_allclose(covariance, walk(wanted, wanted) - gain @ walk(known, wanted), atol=1e-5)
