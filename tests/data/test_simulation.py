"""The simulator follows the paper's model."""

import numpy as np
from numpy.testing import assert_allclose

import dyncal_pymc as dc


def test_the_simulator_has_the_papers_steps_and_noise():
    data = dc.simulate(20_000, standards=[0, 1, 3], noise_var=4.0, drift_var=0.25, seed=1)
    design = np.vander([0, 1, 3], 3, increasing=True)
    assert_allclose(np.cov((np.diff(data.true_coefficients, axis=0) @ design.T).T), 0.25 * np.eye(3), atol=0.012)
    assert_allclose(np.var(data.standards.y - (data.true_coefficients @ design.T).ravel()), 4, rtol=0.03)
    assert "simulated" in repr(data)
