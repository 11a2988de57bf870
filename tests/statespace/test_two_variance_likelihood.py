import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncal_pymc.statespace.kalman_gradient import kalman_gradient
from dyncal_pymc.statespace.two_variance_likelihood import reduce_record
from dyncal_pymc.statespace.walk_series import WalkPrior, WalkSeries

from fixtures import dense

LEVELS = np.array([-1.5, -0.5, 0.0, 0.7, 1.3, 1.3])
TIMES = {"spectral": 2.5 * np.arange(7), "levels": np.array([0, 1, 1.2, 4, 5, 9.0]), "filter": np.arange(6.0)}


def series_for(route, terms, times=None, noise=0.3, weight=1.0):
    rng, times = np.random.default_rng(terms), TIMES[route] if times is None else times
    time, x = np.repeat(times, len(LEVELS)), np.tile(LEVELS, len(times))
    walk = WalkPrior.from_root(np.vander(LEVELS, terms, increasing=True) / weight, 1.0, 100.0)
    whole = WalkSeries(time, x, 0.3 + 0.7 * x * (terms > 1) + rng.normal(0, noise, len(x)), walk)
    return whole.take(np.delete(np.arange(len(x)), [0, 1, 2, 3, 4, 13, 14, 20])) if route == "filter" else whole


@pytest.mark.parametrize("terms", [1, 2, 3, 4])
@pytest.mark.parametrize(("route", "times"), [*((route, None) for route in TIMES), ("spectral", np.zeros(1))])
def test_each_route_gives_the_dense_gaussian_and_its_slopes(route, times, terms):
    series = series_for(route, terms, times, weight=1.7)
    pair, point = reduce_record(series), np.array([0.08, 0.03])

    def expected(noise_var, drift_var):
        return dense.log_likelihood(*series.system(noise_var, drift_var))

    slopes = [(expected(*point + step) - expected(*point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    value, *found = pair.gradient(*point)
    assert pair.route.startswith(route)
    assert_allclose(value, expected(*point), rtol=1e-10)
    assert_allclose(found, slopes, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("route", TIMES)
@pytest.mark.parametrize("ratio", [1e-30, 1e-3, 1e6])
def test_each_route_keeps_the_filters_digits_for_a_very_good_instrument(route, ratio):
    times = np.arange(300.0) if route == "spectral" else None
    series = series_for(route, 3, times, noise=1e-6)
    general = kalman_gradient(series.system(1e-12, 1e-12 * ratio))
    expected = (
        general.log_likelihood,
        1e-12 * general.noise.sum(),
        1e-12 * ratio * (series.elapsed @ general.drift).sum(),
    )
    found = np.array(reduce_record(series).gradient(1e-12, 1e-12 * ratio)) * [1, 1e-12, 1e-12 * ratio]
    assert_allclose(found, expected, rtol=1e-7, atol=1e-6)
