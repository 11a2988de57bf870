import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dyncal_pymc.model.distributions.wide_half_normal import WideHalfNormal

LOW, HIGH = 0.02, 3.0


def cumulative(sd):
    return stats.halfnorm(scale=np.arcsinh(2 * HIGH / LOW) / 2).cdf(np.arcsinh(sd / LOW))


@pytest.mark.parametrize("power", [1, 2])
def test_the_density_is_the_slope_of_the_documented_distribution_function(power):
    value = np.geomspace(1e-4, 100, 9) ** power
    step = 1e-5 * value
    slope = (cumulative((value + step) ** (1 / power)) - cumulative((value - step) ** (1 / power))) / (2 * step)
    logp = pm.logp(WideHalfNormal.dist(LOW, HIGH, power), value).eval(mode="FAST_COMPILE")
    assert_allclose(np.exp(logp), slope, rtol=1e-6)


def test_its_draws_follow_that_function():
    draws = pm.draw(WideHalfNormal.dist(np.full(4000, LOW), np.full(4000, HIGH)), random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws, cumulative).pvalue > 1e-4
