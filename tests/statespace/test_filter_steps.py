import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

from dyncal_pymc.statespace.filter_steps import forecast_moments, pass_time, take_reading
from dyncal_pymc.statespace.linear_system import FilterState

from fixtures import dense
from fixtures.systems import systems


@given(systems)
def test_forecasts_made_a_step_at_a_time_multiply_to_the_dense_gaussian(system):
    drifts = np.array([system.drift, 2 * system.drift])
    state = FilterState.at(system.start, 2)
    total = np.zeros(2)
    for t in range(system.drift.shape[1]):
        pass_time(state, system._replace(drift=drifts), t)
        for i in np.flatnonzero(system.step == t):
            mean, variance = forecast_moments(state, system.design[i : i + 1])
            total += stats.norm.logpdf(system.y[i], mean[:, 0], np.sqrt(variance[:, 0] + system.noise[i]))
            take_reading(state, system.design[i], system.y[i], system.noise[i : i + 1])
    assert_allclose(total, [dense.log_likelihood(*system._replace(drift=drift)) for drift in drifts], rtol=1e-10)
