import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dyncal_pymc.diagnostics.rhat_and_ess import mixing


@pytest.mark.parametrize(("memory", "apart", "length"), [(0, 0, 1000), (0.9, 0, 501), (-0.4, 0, 400), (0.5, 1, 300)])
def test_r_hat_and_effective_sizes_are_arvizs(memory, apart, length):
    draws = np.random.default_rng(1).standard_t(4, (4, length))
    for t in range(1, length):
        draws[:, t] += memory * draws[:, t - 1]
    draws = (draws + apart * np.arange(4)[:, None]).round(1)
    expected = az.rhat(draws), az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.05, 0.95))
    assert_allclose(mixing(draws), expected, rtol=1e-9)
