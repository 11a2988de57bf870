import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

from dyncal_pymc.backend.nutpie_library import FastSampler
from dyncal_pymc.backend.nuts_run import NutsSettings
from dyncal_pymc.backend.pytensor_graph import density_of

SETTINGS = NutsSettings(seed=1, tune=300, draws=1000, chains=2, cores=1, target_accept=0.8, full_mass_matrix=False)


@pytest.fixture(scope="module")
def density():
    def build():
        with pm.Model() as model:
            pm.Normal("a", pm.Data("mean", np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])), 0.1)
            pm.Deterministic("twice", 2 * pm.Normal("b", -1.0, 0.1))
        return model

    return density_of(build)


def test_any_model_is_sampled_and_its_variables_come_back_in_their_shapes(density):
    """It starts at its mode, where the gradient is zero, which nutpie by itself refuses."""
    trace = FastSampler(density).run(SETTINGS, lambda tally: True)
    variables = trace.variables
    assert variables["b"].shape == trace.statistics["diverging"].shape == (2, 1000)
    assert_allclose(variables["a"].mean(axis=(0, 1)), [[1, 2, 3], [4, 5, 6]], atol=0.02)
    assert_allclose(variables["twice"], 2 * variables["b"])


def test_a_run_ends_when_it_is_told_to(density):
    assert FastSampler(density).run(SETTINGS._replace(draws=10**6), lambda tally: False) is None
