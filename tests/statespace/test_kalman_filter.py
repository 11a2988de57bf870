import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from dyncal_pymc.statespace.kalman_filter import kalman_filter

from fixtures import dense
from fixtures.systems import random_walk, systems


@settings(max_examples=200)
@given(systems)
def test_log_likelihood_matches_dense_gaussian_on_ragged_records(system):
    assert_allclose(kalman_filter(system).log_likelihood, dense.log_likelihood(*system), rtol=1e-10)


def test_readings_out_of_order_are_refused():
    system = random_walk(1, 2, 4, 10)
    with pytest.raises(ValueError, match="in order"):
        kalman_filter(system._replace(step=system.step[::-1]))
